"""The recent past of a track. All players read it in place, so a slow one holds nothing of its own."""

from collections import deque

from streamvr.media.output.writers.rtp import Unit

TAIL_S = 4.0  # how far a player may lag before it is moved on to a key frame
_MOST_BYTES = 64 << 20
_PROBED = 22  # FFmpeg shows nothing until it has seen some 20 frames
_SHORT_GROUP = 100


class Backlog:
    """Units are numbered from 0, and `end` is the number of the next."""

    def __init__(self) -> None:
        self._units: deque[Unit] = deque()
        self._keys: deque[int] = deque()
        self._bytes = self.first = self.end = 0

    def __getitem__(self, number: int) -> Unit:
        return self._units[number - self.first]

    @property
    def entrance(self) -> int | None:
        """The key frame at which a player starts. None if it must wait for the next."""
        keys = self._keys
        for key in reversed(keys):
            if self.end - key >= _PROBED:
                return key if keys[-1] - key <= _SHORT_GROUP else keys[-1]
        return keys[0] if keys else None

    def forget_keys(self) -> None:
        self._keys.clear()

    def add(self, unit: Unit) -> None:
        if unit.key:
            self._keys.append(self.end)
        self._units.append(unit)
        self._bytes += unit.size
        self.end += 1
        entrance = self.entrance
        while self._bytes > _MOST_BYTES or (
            self.first != entrance and unit.time - self._units[0].time > TAIL_S
        ):
            self._bytes -= self._units.popleft().size
            if self._keys and self._keys[0] == self.first:
                self._keys.popleft()
            self.first += 1
