"""The usual time between a stream's pictures."""

from collections import deque
from statistics import median

_REMEMBERED = 12
_ENOUGH = 4
_JITTER = 0.25


class Cadence:
    """Starts from the declared `period`, in the stream's ticks, and learns the real one."""

    def __init__(self, period: float) -> None:
        self._declared = period
        self._intervals: deque[float] = deque(maxlen=_REMEMBERED)

    def see(self, interval: int) -> None:
        if interval > 0:
            self._intervals.append(interval)

    def is_usual(self, interval: int) -> bool:
        """A quick test that passes most pictures."""
        return bool(self._intervals) and interval <= min(self._intervals) * (1 + _JITTER)

    def periods(self, interval: int) -> float:
        """How many pictures' time `interval` is."""
        if not self._intervals:
            return interval / self._declared
        middle = median(self._intervals)
        usual = [each for each in self._intervals if abs(each - middle) <= _JITTER * middle] or [middle]
        return interval * len(usual) / sum(usual)  # a mean, as millisecond clocks round each interval

    def is_steady(self) -> bool:
        return len(self._intervals) >= _ENOUGH and max(self._intervals) <= min(self._intervals) * (
            1 + _JITTER
        )
