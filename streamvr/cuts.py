"""Finding scene cuts, without look-ahead and in spite of noise."""

import numpy as np

from streamvr.frame import Frame

_GRID = 16  # thumbnail cells on a side
_SAMPLES = 8  # samples on a side of a cell; their mean averages the noise away
_LEAST_CHANGE = 12.0  # 8-bit levels
_SUDDENNESS = 3.0


class CutDetector:
    """A cut changes a thumbnail by much, and by far more than the motion before it did."""

    def __init__(self) -> None:
        self._previous: np.ndarray | None = None
        self._usual_change = 0.0

    def is_cut(self, frame: Frame) -> bool:
        previous, self._previous = self._previous, _thumbnail(frame)
        if previous is None:
            return False
        change = float(np.abs(self._previous - previous).mean())
        cut = change > max(_LEAST_CHANGE, _SUDDENNESS * self._usual_change)
        self._usual_change += (change - self._usual_change) / 2
        return cut


def _thumbnail(frame: Frame) -> np.ndarray:
    rows, columns = (np.linspace(0, size - 1, _GRID * _SAMPLES).astype(int) for size in frame.luma.shape)
    samples = frame.luma[rows][:, columns].reshape(_GRID, _SAMPLES, _GRID, _SAMPLES)
    return samples.mean(axis=(1, 3), dtype=np.float32) * (255 / frame.peak)
