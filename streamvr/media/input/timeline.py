"""One clock for a source's tracks, which always goes forward whatever their timestamps do."""

import time
from dataclasses import dataclass
from fractions import Fraction

JITTER = Fraction(1, 2)  # a step back of less than this is no jump
_LONGEST_PAUSE = 60  # of all tracks in a broadcast format; after more, two recordings were joined
_FURTHEST_APART = 10  # the clocks of a live source's tracks, if they are one clock
LIVE_SLACK = 2  # how far a live clock may get ahead of the wall clock in one step
_LEAST_STEP = Fraction(1, 1000)  # Matroska's tick


@dataclass
class _Track:
    offset: Fraction
    last: Fraction
    duration: Fraction
    seen_at: float

    @property
    def end(self) -> Fraction:
        return self.last + self.duration


class Timeline:
    """Tracks share an offset. When one jumps it gets a new one, which the others take when they jump too."""

    def __init__(self, *, live: bool) -> None:
        self.lag_s: float | None = 0.0  # that of the `PictureClock`, where a camera has one
        self._live, self._may_jump = live, live
        self._offset: Fraction | None = None
        self._tracks: dict[int, _Track] = {}
        self._end = Fraction(0)

    @property
    def offset(self) -> Fraction | None:
        """What is being added to timestamps; None until a connection's first picture."""
        return self._offset

    def begin(self, origin: Fraction | None, *, may_jump: bool) -> None:
        """A new connection. After another, or without an origin, its first picture follows on."""
        self._offset = None if origin is None or self._tracks or self._end else -origin
        self._may_jump = may_jump or self._live
        self._end = max((track.end for track in self._tracks.values()), default=self._end)
        self._tracks.clear()

    def place(self, index: int, stamp: Fraction | None, duration: Fraction, *, video: bool) -> Fraction:
        track, now = self._tracks.get(index), time.monotonic()
        if track and stamp is not None:  # nearly always a small step on, and sums of fractions are slow
            placed = stamp + track.offset
            if 0 < float(placed) - float(track.last) < LIVE_SLACK:
                track.last, track.duration, track.seen_at = placed, duration, now
                return placed
        if self._offset is None:
            self._offset = self._end - (stamp or 0)
        offset = track.offset if track else self._offset
        expected = (
            track.end if track else max((each.last for each in self._tracks.values()), default=self._end)
        )
        if stamp is None:
            placed = expected
        elif track is None:
            far_off = self._live and abs(stamp + offset - expected) > _FURTHEST_APART
            placed = expected if far_off else stamp + offset
        else:
            options = (stamp + each for each in (offset, self._offset))
            placed = next((option for option in options if self._follows(track, option, now)), expected)
        if stamp is not None and placed - stamp != offset:
            offset = self._offset = placed - stamp
        if track and video and placed <= track.last:
            placed = track.last + _LEAST_STEP
        self._tracks[index] = _Track(offset, placed, duration, now)
        return placed

    def _follows(self, track: _Track, placed: Fraction, now: float) -> bool:
        if placed < track.last - JITTER:
            return False
        if self._live:
            return float(placed - track.end) <= now - track.seen_at + LIVE_SLACK
        return not self._may_jump or any(
            placed - each.end <= _LONGEST_PAUSE for each in self._tracks.values()
        )
