"""New graphs from the nodes of others, for the commands that run one graph many times."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from streamvr.graph.graph import Graph
from streamvr.graph.plan import Plan
from streamvr.graph.spec import NodeSpec


def specs_of(graph: Graph) -> list[NodeSpec]:
    return list(graph._specs)


def of_specs(specs: Iterable[NodeSpec]) -> Graph:
    graph = Graph()
    for spec in specs:
        graph._with(spec)
    return graph


def plan_of(graph: Graph) -> Plan:
    return graph._runnable_plan(graph._specs)


def edited(graph: Graph, entries: Mapping[str, Mapping[str, Any]]) -> Graph:
    """A copy in which the named nodes have these entries too."""
    copy = of_specs(
        dataclasses.replace(spec, entries={**spec.entries, **entries.get(spec.name, {})})
        for spec in graph._specs
    )
    copy._problems = list(graph._problems)
    return copy


def renamed(graph: Graph, rename: Callable[[str], str]) -> Graph:
    """For a graph that has been checked. An input may name its node in any case."""
    names = {spec.name.lower(): rename(spec.name) for spec in graph._specs}
    return of_specs(
        dataclasses.replace(
            spec,
            name=names[spec.name.lower()],
            entries=spec.entries | {"input": [names[name.lower()] for name in spec.inputs]},
        )
        for spec in graph._specs
    )
