"""Counting what goes into a track and what comes out, so that no difference goes unsaid."""

from collections import Counter

from streamvr.media.base.programme import Carried, Track
from streamvr.node import Context


class Lost(Exception):
    """A packet can't be written. The message completes "packets that ..."."""


class Tally:
    def __init__(self, track: Track, context: Context) -> None:
        self._track, self._context = track, context
        self._given = 0
        self._lost: Counter[str] = Counter()
        self._lost_s = 0.0

    def add(self, item: Carried, lost: Lost | None) -> None:
        self._given += 1
        if lost is None:
            return
        self._lost[str(lost)] += 1
        self._lost_s += float(item.duration)
        self._context.count("bad_sound_packets" if self._track.kind == "audio" else "bad_subtitles")
        if self._context.live:  # there is no end at which to give a total
            self._context.notice(f"{self._track.name} has packets that {lost}; they are lost, and counted")

    def report(self) -> None:
        if self._lost and not self._context.live:
            length = f" ({self._lost_s:.2f} s)" if self._lost_s else ""
            share = f"{self._lost.total()} of {self._given} packets{length}"
            self._context.notice(f"{self._track.name} has lost {share}, which {' or '.join(self._lost)}")
