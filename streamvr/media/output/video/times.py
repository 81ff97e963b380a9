"""The ticks of a track's clock, and the times at which reordered packets are decoded."""

import heapq
from collections.abc import Iterable
from fractions import Fraction

_LEAST_STEP = Fraction(1, 1000)  # Matroska's tick


def in_ticks(seconds: Fraction, tick: Fraction) -> int:
    """The nearest. It is asked for each packet, and dividing fractions takes five times as long."""
    below = seconds.denominator * tick.numerator
    return (2 * seconds.numerator * tick.denominator + below) // (2 * below)


class DecodingTimes:
    """As an encoder gives them: each packet takes the earliest presentation time that none has taken.

    The first packets take those `made_up` before the start, one for each picture that a decoder holds back.
    """

    def __init__(self, made_up: Iterable[Fraction]) -> None:
        self._unused = sorted(made_up)

    def of(self, shown: list[Fraction]) -> list[Fraction]:
        """For the next packets, which are shown at these times."""
        times = []
        for time in shown:
            times.append(heapq.heappushpop(self._unused, time))
        for index in reversed(range(len(times) - 1)):  # a stream may reorder more deeply than it says
            if times[index] >= times[index + 1]:
                times[index] = times[index + 1] - _LEAST_STEP
        return times
