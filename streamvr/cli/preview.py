"""`restore --compare` for a file: the real job is run, and what it wrote is shown beside the input."""

import os
from typing import Any

from streamvr.graph.editing import edited, plan_of, specs_of
from streamvr.graph.graph import Graph
from streamvr.media.output.containers import container_for

RESULT = "result"
_OF_THE_RESULT = ("crf", "bitrate", "follow_input")  # the preview must add no loss of its own


def job_graph(graph: Graph, folder: str) -> Graph:
    """The job, writing into `folder`. `lossless` is taken to be meant for the preview."""
    sink: Any = plan_of(graph).steps[-1].node
    container = container_for(sink.location, sink.format, sink.codec)
    changes: dict[str, Any] = {
        "url": os.path.join(folder, RESULT),
        "format": container.muxer if container.rich else "matroska",  # these keep each frame's time
        "lossless": False,
        "segment_s": None,
    }
    if container.muxer in ("yuv4mpegpipe", "image2", "null"):
        changes |= {"lossless": True, "codec": None, "crf": None, "bitrate": None}
    return edited(graph, {"encode": changes})


def preview_graph(graph: Graph, result: str | None, layout: str) -> Graph:
    """Writes `graph`'s output. Without a `result`, the job leaves the input as it is."""
    specs = {spec.name: spec for spec in specs_of(graph)}
    source = specs["decode"].entries
    sink = {key: value for key, value in specs["encode"].entries.items() if key not in _OF_THE_RESULT}
    if sink.get("codec") == "copy":
        del sink["codec"]
    return (
        Graph()
        .add("before", "decode", **source)
        .add("after", "decode", **({"url": result} if result else source))
        .add("compare", "compare", input=["before", "after"], layout=layout)
        .add("encode", "encode", **sink | {"input": "compare"})
    )
