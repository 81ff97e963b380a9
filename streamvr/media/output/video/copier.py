"""The input's own packets, timed by their frames."""

from collections import deque
from fractions import Fraction

from streamvr.frame import Frame
from streamvr.media.base.filters import fine_time_base
from streamvr.media.base.pictures import pixel_format
from streamvr.media.base.pyav import copy_of, detached, settled
from streamvr.media.copying.headers import has_units
from streamvr.media.copying.original import Coded, Original
from streamvr.media.output.packets import Format, Packet, Sets
from streamvr.media.output.video.times import DecodingTimes

_MOST_LEADING = 32  # pictures; a later one with an earlier timestamp is after a jump of the clock


class Copier:
    """Takes packets from the front of `waiting`, from `key` on, as the frames confirm them.

    A packet goes once its frame has come, or a later one. So a frame that was dropped on the way loses
    nothing, and an encoder can take over at any frame, with those that are `held`.
    """

    def __init__(self, waiting: deque[Coded], key: Coded, first: Frame) -> None:
        while waiting[0] is not key:
            waiting.popleft()
        self.stream, self._waiting, self._key = key.stream, waiting, key
        self._frames: dict[int, Frame] = {}  # by the order of their packets, while those wait
        self._last, self._own = first, first.original.coded
        self._furthest = self._own.order
        self._latest = start = min(self._time_of(key), first.time)  # of the pictures that have gone
        in_fields = len(waiting) > 1 and waiting[1].heading.second_field
        depth = self.stream.reorder_depth * (2 if in_fields else 1)
        self._decoding = DecodingTimes(start - first.span * (n + 1) for n in range(depth))
        self._left_out = False

    @property
    def held(self) -> list[Frame]:
        return [frame for frame in self._frames.values() if frame.time > self._latest]

    def copy(self, frame: Frame) -> list[Packet]:
        if own := frame.original.coded:
            self._last, self._own, self._furthest = frame, own, max(self._furthest, own.order)
            if self._waiting and own.order >= self._waiting[0].order:  # a node may give a frame twice
                self._frames.setdefault(own.order, frame)
        waiting, due = self._waiting, []
        while waiting and (
            waiting[0].order in self._frames
            or waiting[0].heading.second_field
            or waiting[0].precedes(self._own)
        ):
            due.append(waiting.popleft())
        return self._timed(due)

    def finish(self, *, all_of_it: bool) -> list[Packet]:
        """What the frames so far refer to, and the pictures between those, so that the rate stays even."""
        waiting, due, latest = self._waiting, [], self._own.packet.pts or 0
        while waiting and (next_one := waiting[0]).stream is self.stream:
            needed = all_of_it or next_one.order <= self._furthest or next_one.heading.second_field
            if not needed and (next_one.packet.pts is None or next_one.packet.pts >= latest):
                break
            latest = max(latest, next_one.packet.pts or 0)
            due.append(waiting.popleft())
        return self._timed(due)

    def _timed(self, due: list[Coded]) -> list[Packet]:
        packets: list[Packet] = []
        for coded in due:
            frame = self._frames.pop(coded.order, None)
            if not coded.heading.second_field:
                # The pictures that lead up to the first key frame refer to what is not there.
                self._left_out = not frame and _is_shown_before(coded, self._key)
            if self._left_out:
                continue
            time = frame.time if frame else self._time_of(coded)
            if (
                coded.heading.second_field
                and packets
                and (coded.packet.pts is None or time <= packets[-1].time)
            ):
                time = packets[-1].time + packets[-1].duration / 2
            # The muxer states parameter sets in its own way.
            data = copy_of(coded.packet, extradata=b"" if has_units(self.stream.codec) else None)
            data.is_keyframe = coded.heading.key
            span = (frame or self._last).span
            packets.append(Packet(data, time, time, span, data.size, coded.heading.parameter_sets))
            self._latest = max(self._latest, time)
        if not self.stream.reorder_depth and len(packets) < 2:
            return packets
        times = self._decoding.of([packet.time for packet in packets])
        return [packet._replace(dts=dts) for packet, dts in zip(packets, times, strict=True)]

    def _time_of(self, coded: Coded) -> Fraction:
        """Of a packet whose frame has not come, from the last one that has."""
        pts, known = coded.packet.pts, self._own.packet.pts
        if pts is None or known is None:
            return self._last.time + (coded.order - self._own.order) * self._last.span
        return self._last.time + (pts - known) * self.stream.tick


def copied_format(first: Frame, sets: Sets, *, may_change: bool) -> Format:
    """A camera's description may be incomplete, so its first frame is believed."""
    original: Original = first.original
    stream, template = original.stream, detached(original.stream.template)
    codec = template.codec_context
    template.time_base = fine_time_base(first)
    if not (codec.width and codec.height) or first.arrived is not None:
        codec.width, codec.height = first.width, first.height
    codec.pix_fmt = codec.pix_fmt or pixel_format(first)
    if first.aspect:  # the input's container may overrule the packets
        codec.sample_aspect_ratio = first.aspect
    return Format(
        first.time,
        (settled(template),),
        first.rate,
        copied=True,
        reorders=stream.reorder_depth > 0,
        length_size=stream.length_size,
        sets=sets,
        may_change=may_change,
    )


def _is_shown_before(coded: Coded, other: Coded) -> bool:
    pts, others = coded.packet.pts, other.packet.pts
    return (
        pts is not None and others is not None and pts < others and coded.order < other.order + _MOST_LEADING
    )
