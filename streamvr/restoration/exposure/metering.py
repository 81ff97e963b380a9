"""How much a picture should be lifted, and how that follows the light."""

import math
from collections import deque

import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.thumbnails import black_and_white

TOO_DARK = 2.5  # a scene that wants a smaller lift may be dim on purpose

# As shares of the way from black to white.
_NATURAL = 0.42
_WELL_LIT = 0.27
_BLANK = 0.006  # with nothing brighter than this, a picture has nothing to show
_MOST_LIFT = 12.0
_SAMPLES = 48  # on a side

# In seconds.
_PATIENCE = 8.0  # the light must have changed for half this long, which a passing torch or car has not
_LOCAL_PATIENCE = 30.0  # for a light on a part of the picture
_READING_INTERVAL = 0.2
_EASING = 1.0
_FLOOD = 1.5  # a whole picture that stays well lit for this long is no passing light
_STEADY = 0.06  # a smaller change of the wanted lift is not followed


def wanted_lift(frame: Frame) -> float:
    """The factor on the darker levels. It is 1 for a well-lit picture."""
    return _read(frame)[0] or 1.0


def _read(frame: Frame) -> tuple[float | None, float]:
    """The lift, or None for a blank picture, and the level of its shadows."""
    black, white = black_and_white(frame)
    down, across = (max(size // _SAMPLES, 1) for size in frame.luma.shape)
    ranked = np.sort(frame.luma[down // 2 :: down, across // 2 :: across], axis=None, kind="stable")
    low, middle, high, top = (
        (float(ranked[int(share * (len(ranked) - 1))]) - black) / (white - black)
        for share in (0.2, 0.5, 0.8, 0.99)
    )
    if low < 0:  # the camera has used the levels below black
        low, middle, high, top = 0.0, middle - low, high - low, top - low
    key = max(middle, 0.6 * high)  # a dark ground behind a lit subject is meant to be dark
    if key >= _WELL_LIT:
        return 1.0, low
    return (None if top < _BLANK else _NATURAL / max(key, _NATURAL / _MOST_LIFT)), low


class LightMeter:
    """Give `lift` each frame of a stream in turn. A picture that wants less than `least` is left alone."""

    def __init__(self, least: float = 1.0) -> None:
        self._least = least
        self._readings: deque[tuple[float, float]] = deque()  # the clock, and the wanted lift
        self._clock = self._flooded_s = self._shadows = self._agreed_at = 0.0
        self._time: float | None = None
        self._lift = self._aim = 1.0

    def lift(self, frame: Frame) -> float:
        before, self._time = self._time, float(frame.time)
        passed = 0.0 if before is None else min(max(self._time - before, 0), _PATIENCE / 4)
        self._clock += passed
        wanted, shadows = _read(frame)
        if wanted is not None and wanted < self._least and self._aim == 1:
            wanted = 1.0
        flooded = wanted == 1 and shadows >= _WELL_LIT / 2
        self._flooded_s = self._flooded_s + passed if flooded else 0.0
        if wanted is not None:
            if not self._readings or (flooded and frame.scene_cut and frame.arrived is None):
                self._start_at(wanted, shadows)
                self._lift = wanted
            elif self._flooded_s >= _FLOOD:
                self._start_at(wanted, shadows)
            elif self._clock - self._readings[-1][0] >= _READING_INTERVAL:
                self._note(wanted, shadows)
        self._lift *= (self._aim / self._lift) ** (1 - math.exp(-passed / _EASING))
        if abs(self._lift / self._aim - 1) < 0.005:
            self._lift = self._aim
        return self._lift

    def _start_at(self, wanted: float, shadows: float) -> None:
        count = round(_PATIENCE / _READING_INTERVAL)
        self._readings = deque(
            (self._clock - age * _READING_INTERVAL, wanted) for age in reversed(range(count))
        )
        self._aim, self._shadows, self._agreed_at = wanted, shadows, self._clock

    def _note(self, wanted: float, shadows: float) -> None:
        if abs(wanted / self._aim - 1) < _STEADY:
            self._agreed_at = self._clock
        # A torch lights a part of the picture, and leaves the shadows as they were.
        local = abs(shadows - self._shadows) < 0.25 * self._shadows + _BLANK
        passing = local and wanted < self._aim and self._clock - self._agreed_at < _LOCAL_PATIENCE
        self._readings.append((self._clock, self._aim if passing else wanted))
        while self._readings[0][0] < self._clock - _PATIENCE:
            self._readings.popleft()
        lifts = sorted(lift for _, lift in self._readings)
        # At the border of well lit, the readings fall on both sides. The aim stays while it is among them.
        low, middle, high = (lifts[int(share * len(lifts))] for share in (0.4, 0.5, 0.6))
        if not low / (1 + _STEADY) <= self._aim <= high * (1 + _STEADY):
            self._aim, self._shadows = middle, shadows
