"""Repeated frames, as of a slow camera that was saved at a higher rate. They are one sample of the noise."""

from collections import deque
from collections.abc import Callable

import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.temporal.shots import ShotFilter

_MOST_REPEATS = 7  # in a row, since each waits in memory for its filtered picture
_BLOCK, _ROW_STEP = 8, 16
_MOST_NOISE = 0.04  # of the range of levels
_ALIKE = 0.4  # an encoder refines a repeat, by less than this share of the change between two pictures


class SkippingRepeats:
    """Gives a filter each picture once, and repeats its result. `on_repeat` is told of each."""

    def __init__(self, inner: ShotFilter, on_repeat: Callable[[], None]) -> None:
        self._inner, self._on_repeat = inner, on_repeat
        self._waiting: deque[tuple[Planes, bool]] = deque()  # with whether it is a repeat
        self._last: Frame | None = None
        self._result: Planes | None = None  # None if the filter left the picture as it was
        self._repeats, self._change = 0, 0.0

    def push(self, frame: Frame) -> list[Planes]:
        repeats = self._is_repeat(frame)
        self._waiting.append((frame.planes, repeats))
        if repeats:
            self._repeats += 1
            self._on_repeat()
            return self._with_repeats([])
        self._last, self._repeats = frame, 0
        return self._with_repeats(self._inner.push(frame))

    def flush(self) -> list[Planes]:
        self._last, self._change = None, 0.0
        return self._with_repeats(self._inner.flush())

    def _with_repeats(self, results: list[Planes]) -> list[Planes]:
        finished, coming = [], deque(results)
        while self._waiting and (coming or self._waiting[0][1]):
            own, repeats = self._waiting.popleft()
            if not repeats:
                result = coming.popleft()
                self._result = None if result is own else result
            finished.append(self._result or own)
        return finished

    def _is_repeat(self, frame: Frame) -> bool:
        if self._last is None:
            return False
        rows = _distance(frame.luma[::_ROW_STEP], self._last.luma[::_ROW_STEP])
        change, most = float(rows.mean()), _ALIKE * self._change
        if self._repeats < _MOST_REPEATS and change <= most:
            pairs = zip(frame.planes, self._last.planes, strict=True)
            if all(_worst_block(_distance(*pair)) <= most for pair in pairs):
                return True
        # Only a change of most of the picture is new noise. Anything less is something that moves.
        self._change = (
            min(change, _MOST_NOISE * frame.peak) if np.count_nonzero(rows) > rows.size / 2 else 0.0
        )
        return False


def _distance(plane: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.maximum(plane, other) - np.minimum(plane, other)


def _worst_block(distance: np.ndarray) -> float:
    rows = np.zeros((-(-len(distance) // _BLOCK), distance.shape[1]), np.uint32)
    for line in range(_BLOCK):  # `reduceat` down the columns takes five times as long
        lines = distance[line::_BLOCK]
        rows[: len(lines)] += lines
    return float(np.add.reduceat(rows, np.arange(0, rows.shape[1], _BLOCK), axis=1).max()) / _BLOCK**2
