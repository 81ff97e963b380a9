"""Small things that move. A coarse encode lets their edges lag, and a small thing is little but edges."""

from collections import deque

import cv2
import numpy as np

_LAG = 6  # frames
_CHANGE = 4  # 8-bit levels, in a block's mean
_AREAS = (13, 70)  # in blocks, with a margin of one: two blocks alone are noise
_MOST = 32
_STAY, _RELIT = 250, 0.25  # frames, and a share of the change


class SmallMovers:
    def __init__(self, grid: tuple[int, int], depth: int) -> None:
        self._size, self._change = grid[::-1], _CHANGE << (depth - 8)
        self._frames, self._moved_at = 0, np.full(grid, -np.inf)
        self._none = np.zeros(grid, bool)
        self._luma: np.ndarray | None = None
        self._means: deque[np.ndarray] = deque(maxlen=_LAG + 1)

    def find(self, luma: np.ndarray) -> np.ndarray:
        """True for their blocks in the next picture."""
        self._frames += 1
        if luma is self._luma:
            self._means.append(self._means[-1])
        else:
            self._luma = luma
            self._means.append(cv2.resize(luma, self._size, interpolation=cv2.INTER_AREA).astype(np.float32))
        if self._means[0] is self._means[-1]:
            return self._none
        change = self._means[-1] - self._means[0]
        beyond_light = np.minimum(np.abs(change), np.abs(change - cv2.blur(change, (15, 15))))
        moved = cv2.dilate((beyond_light > self._change).view(np.uint8), np.ones((3, 3), np.uint8))
        _, labels, facts, _ = cv2.connectedComponentsWithStats(moved)
        areas = facts[1:, cv2.CC_STAT_AREA]
        small = np.flatnonzero((areas >= _AREAS[0]) & (areas <= _AREAS[1]))
        moving = np.isin(labels, 1 + small[np.argsort(areas[small])[-_MOST:]])
        self._moved_at[moving] = self._frames
        # One that has come to rest would fade while a change of light has the whole picture coded again.
        if np.median(np.abs(change)) > _RELIT * self._change:
            moving |= self._moved_at > self._frames - _STAY
        return moving
