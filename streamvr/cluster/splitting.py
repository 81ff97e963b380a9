"""Where a long file is cut, and the graph that makes one part of it."""

import contextlib
import dataclasses
import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.graph.editing import edited, of_specs, plan_of, specs_of
from streamvr.graph.graph import Graph
from streamvr.graph.plan import Plan
from streamvr.graph.registry import built_in_type
from streamvr.media.input.skimming import Index, Unsplittable, read_index
from streamvr.media.output.joining import can_join, write_part
from streamvr.node import Context, Node
from streamvr.nodes.decode import Decode
from streamvr.nodes.encode import Encode
from streamvr.temporal.window import LENGTH

# These give one frame for each, at its time, and forget what is further away than the overlap.
_LOCAL_IN_TIME = ("conceal", "crop", "deblock", "denoise", "epsilon", "scale")
_WITHOUT_OVERLAP = ("hold",)  # it looks far ahead, but starts anew at any key frame
_WARM_UP = 64  # frames, for the noise estimate and the recursive filters to settle
_LEARNING = 0.05  # of a part more, so a long one starts with a scene memory that has seen many key frames
_RUN_OUT = 8  # frames beyond the graph's delay


@dataclass(frozen=True)
class Part:
    """It keeps the frames from `start` up to `end`, of those that it reads. None is the file's own limit."""

    start: Fraction | None
    end: Fraction | None
    read_from: Fraction
    read_to: Fraction | None


@dataclass(frozen=True)
class Split:
    parts: list[Part]
    first: Frame  # as the encoder of an unsplit run would get it


def find_split(graph: Graph, length_s: float) -> Split | None:
    """None for a short file. A long one that must be run whole raises `Unsplittable`."""
    plan = plan_of(graph)
    source = plan.steps[0].node
    if not (isinstance(source, Decode) and source.location.is_file) or source.location.is_sequence:
        return None
    try:
        index = read_index(source, Context(plan.steps[0].name), shortest_s=1.5 * length_s)
    except MediaError:
        return None  # the run itself says what is wrong
    spared = sum(step.delay - step.inputs[0].delay for step in plan.steps if step.type in _WITHOUT_OVERLAP)
    if index is None or len(parts := parts_of(index, length_s, max(plan.delay - spared, 0))) == 1:
        return None
    if getattr(plan.steps[-1].node, "codec", None) == "copy":
        return None
    check_graph(plan)
    if not any(step.node.needs_pixels() for step in plan.steps[1:] if not step.node.in_decoder):
        raise Unsplittable("its video is copied where that is better")
    with contextlib.closing(graph.frames(plan.steps[-2].name)) as frames:
        first = next(frames)
    if first.alpha is not None:
        raise Unsplittable("it is transparent")
    return Split(parts, first)


def parts_of(index: Index, length_s: float, delay: int) -> list[Part]:
    """Each starts at the first key frame after `length_s`. The last is at least half as long."""
    times, starts = index.times, [0]
    for key in index.keys:
        number = bisect_left(times, key)
        long_enough = (
            key - max(times[starts[-1]], Fraction(0)) >= length_s and times[-1] - key >= length_s / 2
        )
        if long_enough and min(number - starts[-1], len(times) - number) >= LENGTH:
            starts.append(number)
    parts = []
    for start, end in pairwise([*starts, len(times)]):
        # The temporal windows then fall on the same frames as in an unsplit run.
        earliest = (start - _WARM_UP - round((end - start) * _LEARNING) - delay) // LENGTH * LENGTH
        latest = end + delay + _RUN_OUT
        parts.append(
            Part(
                start=times[start] if start else None,
                end=times[end] if end < len(times) else None,
                read_from=_whole_ms(times[earliest]) if earliest > 0 else Fraction(0),
                read_to=_whole_ms(times[latest]) if latest < len(times) else None,
            )
        )
    return parts


def part_graph(graph: Graph, part: Part, first: Frame, path: str) -> Graph:
    source, *_, sink = plan_of(graph).steps
    times = {"start_s": float(part.read_from), "end_s": part.read_to and float(part.read_to)}
    writer = _PartWriter(part=part, first=first, path=path, settings=sink.node)
    return of_specs(
        dataclasses.replace(spec, instance=writer) if spec.name == sink.name else spec
        for spec in specs_of(edited(graph, {source.name: times}))
    )


def check_graph(plan: Plan) -> None:
    """Raises `Unsplittable` for a graph that must see a file whole."""
    source, *filters, sink = plan.steps
    for step in filters:
        is_local = type(step.node) in map(built_in_type, _LOCAL_IN_TIME)
        if not (is_local or step.type in _WITHOUT_OVERLAP):
            raise Unsplittable(f"the node '{step.name}' must see all of it")
    if not (isinstance(sink.node, Encode) and all(len(step.consumers) == 1 for step in (source, *filters))):
        raise Unsplittable("the graph is not one chain from a decoder to an encoder")
    if not can_join(sink.node):
        raise Unsplittable("this kind of output can't be joined")
    if isinstance(source.node, Decode) and (source.node.start_s or source.node.end_s):
        raise Unsplittable("the graph sets start_s or end_s")


def _whole_ms(time: Fraction) -> Fraction:
    """A time that comes back exactly from the float in `start_s`."""
    return Fraction(max(math.floor(time * 1000), 0), 1000)


class _PartWriter(Node):
    part: Any
    first: Any
    path: str
    settings: Any

    def run(self, context: Context, frames: Iterator[Frame]) -> None:
        write_part(self.path, self._kept(context, frames), self.first, self.settings, context)

    def _kept(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        """Only a frame beyond each end proves that none is missing."""
        part = self.part
        began, ended = part.start is None, part.end is None
        for frame in frames:
            time = frame.time + part.read_from
            if part.start is not None and time < part.start:
                began = True
            elif part.end is not None and time >= part.end:
                ended = True
            else:
                yield frame.replace(time=time)
        if context.stopping.is_set():
            raise MediaError("stopped")
        if not (began and ended):
            raise Unsplittable("it can't be decoded from the middle")
