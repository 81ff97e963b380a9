"""What a worker does for a file. Every task can be repeated, since its result appears in one step."""

from streamvr.cluster.jobs import plan_of
from streamvr.cluster.splitting import Part, Split, find_split, part_graph
from streamvr.cluster.workshop import Workshop
from streamvr.errors import NodeError
from streamvr.frame import Frame
from streamvr.graph.graph import Graph
from streamvr.media.input.skimming import Unsplittable
from streamvr.media.output.joining import join_parts
from streamvr.node import Context, log
from streamvr.nodes.decode import Decode
from streamvr.nodes.encode import Encode


def begin(graph: Graph, workshop: Workshop, split_s: float) -> Split | int:
    """Says how to split a long file, or else runs it and returns the number of its frames."""
    workshop.prepare()
    try:
        if split_s and (split := find_split(graph, split_s)):
            return split
    except Unsplittable as reason:
        log.info("it is not split, because %s", reason)
    frames = _run(graph)
    workshop.deliver()
    return frames


def make_part(graph: Graph, part: Part, first: Frame, path: str) -> Unsplittable | None:
    try:
        _run(part_graph(graph, part, first, path))
    except NodeError as error:
        if not isinstance(error.__cause__, Unsplittable):
            raise
        return error.__cause__
    return None


def join(graph: Graph, workshop: Workshop, parts: list[str], first: Frame) -> Unsplittable | int:
    source, *_, sink = plan_of(graph).steps
    assert isinstance(source.node, Decode) and isinstance(sink.node, Encode)
    workshop.prepare()
    try:
        frames = join_parts(parts, first, source.node, sink.node, Context(sink.name))
    except Unsplittable as reason:
        return reason
    workshop.deliver()
    return frames


def _run(graph: Graph) -> int:
    run = graph.start(overwrite=True)
    try:
        while not run.wait(0.1):  # in short waits, so that a cancellation gets through
            pass
        return run.result().frames
    finally:
        run.abort()
        run.wait()
