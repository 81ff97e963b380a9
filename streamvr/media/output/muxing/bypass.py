"""The receiving end of what goes around the filters."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from streamvr.frame import Frame
from streamvr.media.base.programme import Carried, Programme

_LONGEST_LAG_S = 1.5  # files and broadcasts store sound up to a second after its pictures


class Bypass:
    """It outlasts the containers of an output, which take from it one after another."""

    def __init__(self, items: deque[Any]) -> None:
        self._items = items
        self._programme = Programme()
        self._pending: list[Carried] = []
        self.heard: dict[object, Fraction] = {}  # the time of the latest packet, by its track's slot
        self.ended_at: Fraction | None = None  # where the last container stopped taking

    @property
    def programme(self) -> Programme:
        self._collect()
        return self._programme

    def take(self, before: Fraction | None) -> list[Carried]:
        self._collect()
        due = [item for item in self._pending if before is None or item.time < before]
        self._pending = [item for item in self._pending if before is not None and item.time >= before]
        return due

    def in_step(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        """Holds each frame back until the sound before it has come, so that a file can end there."""
        held: deque[Frame] = deque()
        for frame in frames:
            held.append(frame)
            while held and (frame.time - held[0].time > _LONGEST_LAG_S or not self._awaits(held[0].time)):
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
            else:
                self._pending.append(item)
                self.heard[item.track.slot] = item.time
