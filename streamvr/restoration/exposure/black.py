"""The level and the tint of a dark picture's black, which a lift would otherwise multiply."""

import math

import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.thumbnails import thumbnails

_SHADOWS = 20  # percent of the picture
_NEAR_BLACK = 0.04  # shadows that are twice as bright as this have a colour of their own
_MOST_TINT = 0.03
_READING_INTERVAL_S, _EASING_S = 0.2, 2.0


def black_of(frame: Frame) -> np.ndarray:
    """Y, U and V on a scale of 1. Y is below 0 where the camera has used the levels below black."""
    cells = thumbnails(frame, 36, 48)
    level, middle = np.percentile(cells[0], (_SHADOWS, 50))
    shadows, lights = (cells[:, where].mean(axis=1) for where in (cells[0] <= level, cells[0] >= middle))
    # A thing's own colour grows with the light on it. The tint is what would be left with none.
    own = (lights[1:] - shadows[1:]) * max(shadows[0], 0) / max(lights[0] - shadows[0], _NEAR_BLACK / 2)
    tint = np.median([np.zeros(2), shadows[1:] - own, shadows[1:]], axis=0).clip(-_MOST_TINT, _MOST_TINT)
    return np.array([min(level, 0), *tint * np.clip(2 - level / _NEAR_BLACK, 0, 1)])


class BlackMeter:
    """Give `black` each frame that is lifted."""

    def __init__(self) -> None:
        self._read_at, self._black = -math.inf, np.zeros(3)

    def black(self, frame: Frame) -> np.ndarray:
        passed = abs(float(frame.time) - self._read_at)
        if passed >= _READING_INTERVAL_S:
            self._black = self._black + (black_of(frame) - self._black) * -math.expm1(-passed / _EASING_S)
            self._read_at = float(frame.time)
        return self._black
