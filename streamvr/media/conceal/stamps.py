"""Which of a packet's two timestamps tells when its picture is shown."""

import math


class Stamps:
    """Some containers state only decoding times, or give those as display times. FFmpeg chooses likewise."""

    def __init__(self) -> None:
        self._last = [-math.inf, -math.inf]
        self._faults = [0, 0]

    def choose(self, pts: int | None, dts: int | None) -> int | None:
        for index, stamp in enumerate((pts, dts)):
            if stamp is not None:
                self._faults[index] += stamp <= self._last[index]
                self._last[index] = stamp
        has_display_times = self._last[0] > -math.inf and self._faults[0] <= self._faults[1]
        return pts if has_display_times or dts is None else dts
