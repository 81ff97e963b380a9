"""Sending sound and subtitles around the filters, timed on the frames' clock."""

from collections import defaultdict, deque
from fractions import Fraction

import av

from streamvr.media.base.programme import Carried, Programme
from streamvr.media.base.pyav import fraction
from streamvr.media.input.clocks import SoundClock
from streamvr.media.input.timeline import Timeline
from streamvr.node import Context

_EARLY_PACKETS = 256
_WINDOW_S = 1  # of sound before the first picture


class AuxiliaryReader:
    """Packets outside `earliest` and `latest` are left out."""

    def __init__(
        self,
        programme: Programme,
        timeline: Timeline,
        context: Context,
        earliest: float,
        latest: Fraction | float,
    ) -> None:
        self._programme, self._timeline, self._context = programme, timeline, context
        self._earliest: Fraction | float = earliest
        self._latest = latest
        self._early: deque[av.Packet] = deque(maxlen=_EARLY_PACKETS)
        self._primers: dict[int, Carried] = {}
        self._last_cue: dict[int, Fraction] = {}
        self._clocks: defaultdict[int, SoundClock] = defaultdict(SoundClock)
        self._picture: Fraction | None = None  # the time of a live source's latest
        self._next_picture: Fraction | None = None
        self._send(programme)

    def wants(self, index: int) -> bool:
        return bool(self._context.bypass_out) and index in self._programme.tracks

    def follow(self, time: Fraction) -> None:
        """Takes the time of each live picture. The first sets the clock, and sound has waited for it."""
        if self._picture is None:
            self._earliest = time
            # What came long before, while a key frame was awaited, would look like a jump of its clock.
            since = time - (self._timeline.offset or 0) - _WINDOW_S
            while self._early:
                packet = self._early.popleft()
                if packet.pts is None or packet.pts * (fraction(packet.time_base) or 0) >= since:
                    self.carry(packet)
        else:  # a demuxer hands a picture over when the next one begins
            self._next_picture = 2 * time - self._picture
        self._picture = time

    def carry(self, packet: av.Packet) -> None:
        track, offset = self._programme.tracks[packet.stream_index], self._timeline.offset
        if track.kind == "video":
            self._programme.covers[track.index] = packet
            return
        if offset is None:
            self._early.append(packet)
            return
        tick = fraction(packet.time_base) or Fraction(1, 1000)
        stamp = None if packet.pts is None else packet.pts * tick
        duration = max(packet.duration or 0, 0) * tick
        if track.kind == "audio":
            placed = self._place_sound(track.index, stamp, duration)
        else:
            # The parts of a bitmap subtitle are stamped out of order, and must not overtake each other.
            placed = (stamp or 0) + offset
            placed = self._last_cue[track.index] = max(placed, self._last_cue.get(track.index, placed))
        if placed is None or not self._earliest <= placed < self._latest:
            return
        item = Carried(track, packet, placed, duration)
        if packet.is_discard:  # an edit list has cut it, but the decoder needs the last such packet
            self._primers[track.index] = item
            return
        if primer := self._primers.pop(track.index, None):
            self._send(primer)
        self._send(item)

    def _place_sound(self, index: int, stamp: Fraction | None, duration: Fraction) -> Fraction | None:
        """None for a packet that is left out, so that the pictures catch up."""
        clock = self._clocks[index]
        if stamp is not None and (stamp := clock.corrected(stamp)) is None:
            return None
        placed = self._timeline.place(index, stamp, duration, video=False)
        if self._next_picture is not None and clock.has_drifted(
            placed, self._next_picture, self._timeline.lag_s
        ):
            self._context.count("sound_resyncs")
            self._context.notice("the sound's clock strays from the picture's, so it is set right as needed")
        return placed

    def _send(self, item: Programme | Carried) -> None:
        for bypass in self._context.bypass_out:
            bypass.append(item)
