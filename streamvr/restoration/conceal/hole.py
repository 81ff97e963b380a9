"""The cells of a hole, and how they lie to its rim."""

import numpy as np

from streamvr.restoration.conceal import smooth
from streamvr.restoration.conceal.site import grown

_TRUST = 0.5  # in a cell's own value, against its neighbours'


class Hole:
    """`cells` holds the y and x of the lost cells and of their neighbours. The known ones are the `rim`."""

    def __init__(self, lost: np.ndarray, known: np.ndarray) -> None:
        covered = grown(lost) > 0
        self.cells = np.argwhere(covered)
        self.index = np.where(covered, covered.cumsum().reshape(covered.shape) - 1, -1)
        self.on_rim = known[covered] > 0
        self.rim = self.cells[self.on_rim]
        self._local = tuple((self.cells - self.cells.min(axis=0)).T)
        self._is_rim = np.zeros(np.ptp(self.cells, axis=0) + 1, bool)
        self._is_rim[self._local] = self.on_rim
        self.sides, self.distances = self._nearest_sides()

    def filled(self, values: np.ndarray) -> np.ndarray:
        """From a row of values for each cell of the rim to one for every cell, smoothly."""
        field = np.zeros((*self._is_rim.shape, values.shape[1]), np.float32)
        field[self._is_rim] = values
        return smooth.fill(field, self._is_rim * _TRUST)[self._local]

    def _nearest_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Looking up, down, left and right from each cell: the two nearest cells of the rim, and how far."""
        number = self._is_rim.cumsum().reshape(self._is_rim.shape) - 1
        sides, distances = [], []
        for axis in (0, 1):
            places = np.expand_dims(np.arange(self._is_rim.shape[axis], dtype=np.float32), 1 - axis)
            before = np.maximum.accumulate(np.where(self._is_rim, places, -np.inf), axis)
            after = np.flip(
                np.minimum.accumulate(np.flip(np.where(self._is_rim, places, np.inf), axis), axis), axis
            )
            for ends in (before[self._local], after[self._local]):
                distances.append(np.abs(ends - self._local[axis]))
                end = list(self._local)
                end[axis] = np.where(np.isfinite(ends), ends, end[axis]).astype(np.intp)
                sides.append(np.maximum(number[end[0], end[1]], 0))
        nearest = np.argsort(distances, axis=0, kind="stable")[:2]
        far, found = (np.take_along_axis(np.array(each), nearest, 0) for each in (distances, sides))
        return np.where(np.isfinite(far), found, found[0]), far
