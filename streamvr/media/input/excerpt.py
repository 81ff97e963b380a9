"""The part of an input that is wanted: where its clock starts, where it ends, and whether it all came."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

from streamvr.media.base.pyav import fraction
from streamvr.media.input import boxes
from streamvr.media.input.connection import Arrival
from streamvr.media.input.interleaving import sound_shifts, start_s
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.timeline import Timeline

_TS_DISCONT: Any = av.format.Flags.ts_discont.value
_LATE_START_S = 2  # a file whose clock starts later than this was cut from a longer stream
_MOST_HELD = 256
_REORDERED = 6  # frames by which the last packet may be shown before the last picture
_UNCOUNTED = 1 << 30  # what an AVI that was written to a pipe states as its frames
_STATE_END = ("matroska,webm", "flv")  # these may state when they end, not how long they are
_STATE_LENGTH = (*_STATE_END, "mov,", "avi", "asf", "mxf", "ivf", "rm", "gxf", "wtv", "hls", "dash")


class Excerpt:
    """Making one seeks to its start, and begins the timeline there."""

    def __init__(
        self,
        container: InputContainer,
        videos: list[Any],
        settings: InputSettings,
        timeline: Timeline,
        live: bool,
    ) -> None:
        self._container, self._stream, self._timeline = container, videos[0], timeline
        self._start_s, self._end_s = settings.start_s, settings.end_s
        self.is_whole = not (self._start_s or self._end_s)
        self.earliest = 0 if self._start_s else -math.inf
        self.latest = _exact(self._end_s) - _exact(self._start_s) if self._end_s else math.inf
        self._held: list[Arrival] | None = [] if self._start_s and len(videos) == 1 else None

        # Files keep their timestamps, but a clock that starts late, or may jump, is set to zero.
        may_jump = bool(container.format.flags & _TS_DISCONT)
        self.sound_shifts = {} if live else sound_shifts(container, self._stream)
        first = Fraction(container.start_time or 0, av.time_base)
        if self.sound_shifts:
            first = _exact(start_s(self._stream))
        self._zero = first if may_jump or first > _LATE_START_S else 0
        self.origin = self._zero + _exact(self._start_s)
        # Seeking in a broadcast format lands between key frames, so there it reads from the start.
        if self._start_s and container.duration and not (may_jump or settings.location.is_pipe):
            container.seek(int(self.origin / (fraction(self._stream.time_base) or 1)), stream=self._stream)
        timeline.begin(None if live and not self._start_s else self.origin, may_jump=may_jump)

    @property
    def seconds(self) -> float:
        """As the container declares it."""
        return min(self.declared_s, self._end_s or math.inf) - self._start_s

    def needed(self, arrival: Arrival) -> list[Arrival]:
        """Holds packets back until the start, so that decoding begins at the last key frame before it."""
        packet, held = arrival.packet, self._held
        if held is None:
            return [arrival]
        if packet.pts is not None and packet.dts is not None:
            tick = fraction(packet.time_base) or Fraction(1)
            placed = self._timeline.place(-1, packet.dts * tick, (packet.duration or 0) * tick, video=False)
            if placed + (packet.pts - packet.dts) * tick < 0 and len(held) < _MOST_HELD:
                self._held = [arrival] if packet.is_keyframe else [*held, arrival]
                return []
        self._held = None
        return [*held, arrival]

    def discrepancies(self, last_packets: Iterable[av.Packet], rate: Fraction) -> list[str]:
        """Between what a file declares and what was read of it, given each stream's last packet."""
        found = []
        if closed_s := round((self._timeline.offset or 0) + self.origin):
            found.append(f"the timestamps jump by {-closed_s} s in all; the jumps are closed")
        if cut := boxes.truncation(self._container.name) or self._early_end(list(last_packets), rate):
            found.append(cut)
        return found

    def _early_end(self, last_packets: list[av.Packet], rate: Fraction) -> str | None:
        """Any track may be the longest. In a file that was cut off, none reaches the declared end."""
        if self.sound_shifts or not self._container.format.name.startswith(_STATE_LENGTH):
            return None
        ends = (
            ((packet.dts or 0 if packet.pts is None else packet.pts) + (packet.duration or 0))
            * (fraction(packet.time_base) or 0)
            for packet in last_packets
        )
        found, declared = float(max(ends, default=0) - self._zero), self.declared_s
        if found < 0.98 * declared - max(0.2, _REORDERED / float(rate)):
            return f"the file ends at {found:.1f} s of {declared:.1f} s; it may be truncated"
        if any(packet.is_corrupt for packet in last_packets):
            return "the file ends in the middle of a packet; it may be truncated"
        return None

    @property
    def declared_s(self) -> float:
        """The length of the whole input."""
        name, stream = self._container.format.name, self._stream
        declared_s = (self._container.duration or 0) / av.time_base
        if name in _STATE_END and declared_s > self._zero:
            return declared_s - float(self._zero)
        # FFmpeg scales an AVI's length down to the bytes that are there.
        is_counted = name == "avi" and 0 < stream.frames < _UNCOUNTED
        return float(stream.frames * (fraction(stream.time_base) or 0)) if is_counted else declared_s


def _exact(seconds: float) -> Fraction:
    return Fraction(seconds).limit_denominator(1_000_000)
