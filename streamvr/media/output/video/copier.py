"""Frames in, the input's own packets out, for one video track."""

from collections import deque
from fractions import Fraction
from typing import Any

import av

from streamvr.frame import Frame
from streamvr.media.base.pyav import copy_of
from streamvr.media.copying.headers import has_units
from streamvr.media.copying.original import Original
from streamvr.media.output.video.framing import described_by, hevc_record, joined
from streamvr.media.output.video.ticks import in_ticks

_LONGEST_REORDERING = 64  # frames


class Copier:
    """Copies from a key frame on. Packets come out once the frames given have all that precede them.

    So another encoder can take over at any frame, with those that are `held`.
    """

    def __init__(self, first: Frame, tick: Fraction) -> None:
        self.last: Original = first.original
        self.arrived = first.arrived
        self.held: list[Frame] = []
        self._tick, self._start = tick, in_ticks(first.time, tick)
        own = self.last.pieces[-1]
        self._first_order = own.order if own.key else 0
        step = in_ticks(first.span, tick)
        # A packet is decoded when the picture that is this many before it in number is shown.
        self._shown = deque(self._start - step * n for n in range(self.last.stream.reorder_depth, 0, -1))

    def follows(self, frame: Frame) -> bool:
        """Whether no frame is missing before this one."""
        original: Original = frame.original
        return original.stream is self.last.stream and original.number - self.last.number in (0, 1)

    def copy(self, frame: Frame) -> list[av.Packet]:
        self.last, self.arrived = frame.original, frame.arrived
        self.held.append(frame)
        return self.release() if self.last.closes or len(self.held) > _LONGEST_REORDERING else []

    def release(self) -> list[av.Packet]:
        timed = []
        for frame in self.held:
            for order, given, key, lag in frame.original.pieces:
                pts = in_ticks(frame.time + lag if lag else frame.time, self._tick)
                # Pictures that lead up to the first key frame refer to what is not there.
                if order >= self._first_order and pts >= self._start:
                    packet = copy_of(given)
                    packet.pts, packet.time_base = pts, self._tick
                    packet.duration = max(1, in_ticks(frame.span, self._tick) // len(frame.original.pieces))
                    packet.is_keyframe = key
                    timed.append((order, pts, packet))
        self.held = []
        timed.sort(key=lambda each: each[0])
        self._shown.extend(sorted(pts for _, pts, _ in timed))
        ideal = [self._shown.popleft() for _ in timed]
        latest = max(ideal, default=0)
        for (_, pts, packet), dts in zip(reversed(timed), reversed(ideal), strict=True):
            packet.dts = min(dts, pts, latest)  # a stream may reorder more deeply than it says
            latest = min(dts, pts, latest) - 1
        return [packet for _, _, packet in timed]


def add_copied_stream(output: Any, first: Frame, tick: Fraction, *, annex_b: bool, for_apple: bool) -> Any:
    """A stream like the input's. A camera's description may be incomplete, so its first frame is believed."""
    original: Original = first.original
    name = original.stream.codec
    stream = output.add_stream_from_template(original.stream.template, opaque=True)
    codec = stream.codec_context
    stream.time_base = tick
    if not (codec.width and codec.height) or first.arrived is not None:
        codec.width, codec.height = first.width, first.height
    if first.aspect:  # the input's container may overrule the packets
        codec.sample_aspect_ratio = first.aspect
    length_size, sets = described_by(name, codec.extradata)
    if has_units(name) and (annex_b or not length_size or not sets):
        codec.extradata = joined(original.parameter_sets, 0)
        length_size = 0
    if name == "hevc" and for_apple:
        codec.codec_tag = "hvc1"
        if not length_size:  # or the muxer would strip the parameter sets of a repair
            codec.extradata = hevc_record(stream)
    return stream
