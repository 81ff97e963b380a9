"""Measuring how the brightness of each band of rows changes from frame to frame."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.flicker.fitting import flicker_at
from streamvr.restoration.thumbnails import thumbnails

HISTORY = 96  # frames
_BANDS, _COLUMNS = 96, 24
_DARK = 0.004  # keeps the logarithm of black finite
_WHITE = 0.98


class Flicker(NamedTuple):
    log_gains: np.ndarray  # that it gave each band of rows
    in_colour: float  # the share of that which chroma got too
    clipped: bool  # some highlights are burnt out even when the light is lowest


class FlickerMeter:
    """Give `see` each frame of one shot in turn."""

    def __init__(self) -> None:
        self._changes: deque[np.ndarray] = deque(maxlen=HISTORY)
        self._before: tuple[np.ndarray, np.ndarray] | None = None
        self._in_both = self._in_luma = 1e-9
        self._white_for: np.ndarray | int = 0  # frames, for each cell

    def see(self, frame: Frame) -> None:
        luma, blue, red = thumbnails(frame, _BANDS, _COLUMNS)
        self._white_for = (self._white_for + 1) * (luma > _WHITE)
        logs, colour = np.log(np.maximum(luma, 0) + _DARK), np.log(np.hypot(blue, red).mean(axis=1) + _DARK)
        if self._before:
            change = _common_change(logs - self._before[0], logs, luma)
            self._changes.append(change)
            self._in_both += float(change @ (colour - self._before[1])) - self._in_both / HISTORY
            self._in_luma += float(change @ change) - self._in_luma / HISTORY
        self._before = logs, colour

    def flicker(self, age: int = 0) -> Flicker | None:
        """Of the frame that was seen `age` frames before the last one."""
        log_gains = flicker_at(np.array(self._changes), len(self._changes) - age)
        if log_gains is None:
            return None
        in_colour = min(max(self._in_both / max(self._in_luma, 1e-9), 0), 1)
        return Flicker(log_gains, in_colour, bool(np.max(self._white_for) > len(self._changes) / 2))


def _common_change(changes: np.ndarray, logs: np.ndarray, luma: np.ndarray) -> np.ndarray:
    """For each band, a weighted median of its cells' changes. Motion changes the flat cells least."""
    padded = np.pad(logs, 1, "edge")
    slopes = (
        np.square(padded[2:, 1:-1] - padded[:-2, 1:-1]) + np.square(padded[1:-1, 2:] - padded[1:-1, :-2]) / 16
    )
    weights = (luma < _WHITE) / np.sqrt(
        slopes + 0.05**2 + np.square(0.01 / (np.maximum(luma, 0) + _DARK))
    ) + 1e-6
    order = changes.argsort(axis=1)
    ranked, totals = (
        np.take_along_axis(changes, order, 1),
        np.take_along_axis(weights, order, 1).cumsum(axis=1),
    )
    return ranked[np.arange(len(ranked)), (totals >= totals[:, -1:] / 2).argmax(axis=1)].astype(float)
