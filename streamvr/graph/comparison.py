"""Rewiring a graph so that its encoders write before and after in one picture."""

import dataclasses
import os

from streamvr.graph.plan import Plan
from streamvr.graph.spec import NodeSpec


def with_comparison(specs: list[NodeSpec], plan: Plan, layout: str) -> list[NodeSpec]:
    by_name = {spec.name: spec for spec in specs}
    for step in plan.steps:
        if step.type != "encode":
            continue
        source, name = step.source, f"{step.name} (compare)"
        before = source.name
        # A file is decoded a second time. A repair inside the decoder leaves no damaged picture to show,
        # and behind a filter that looks far ahead, all the frames between would have to be kept.
        files = source.node.reads()
        if files and not source.live and all(os.path.isfile(path) and path != "/dev/stdin" for path in files):
            before = f"{source.name} (before)"
            by_name[before] = dataclasses.replace(by_name[source.name], name=before)
        by_name[name] = NodeSpec(
            name, {"type": "compare", "input": [before, step.inputs[0].name], "layout": layout}
        )
        encoder = by_name[step.name]
        by_name[step.name] = dataclasses.replace(encoder, entries=encoder.entries | {"input": name})
    return list(by_name.values())
