"""The receiving end of what goes around the filters."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from streamvr.media.base.programme import Carried, Programme

_LONGEST_LAG_S = 1.5  # files and broadcasts store sound up to a second after its pictures


class Bypass:
    """It outlasts the containers of an output, which take from it one after another."""

    def __init__(self, items: deque[Any]) -> None:
        self._items = items
        self._programme = Programme()
        self._pending: list[tuple[float, int, Carried]] = []  # a heap: a filter may be a minute behind
        self._arrivals = itertools.count()
        self.heard: dict[object, Fraction] = {}  # the time of the latest packet, by its track's slot
        self.ended_at: Fraction | None = None  # where the last container stopped taking

    @property
    def programme(self) -> Programme:
        self._collect()
        return self._programme

    def take(self, before: Fraction | None) -> list[Carried]:
        self._collect()
        due, limit = [], math.inf if before is None else float(before)
        while self._pending and self._pending[0][0] < limit:
            due.append(heapq.heappop(self._pending)[1:])
        return [item for _, item in sorted(due)]

    def in_step(self, items: Iterator[Any]) -> Iterator[Any]:
        """Holds each back until the sound before its time has come, so that a file can end there."""
        held: deque[Any] = deque()
        for item in items:
            held.append(item)
            while held and (item.time - held[0].time > _LONGEST_LAG_S or not self._awaits(held[0].time)):
                yield held.popleft()
        yield from held

    def _awaits(self, time: Fraction) -> bool:
        sound = (track for track in self.programme.tracks.values() if track.kind == "audio")
        return any(0 < time - self.heard.get(track.slot, 0) < _LONGEST_LAG_S for track in sound)

    def _collect(self) -> None:
        while self._items:
            item = self._items.popleft()
            if isinstance(item, Programme):
                self._programme = item
            elif isinstance(item, Carried):
                heapq.heappush(self._pending, (float(item.time), next(self._arrivals), item))
                self.heard[item.track.slot] = item.time
