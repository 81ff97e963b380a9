"""Drifting light, as a smooth field that is added to the held picture.

Without it each block would catch up with the light at a time of its own, which shows as a patchwork.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import cv2
import numpy as np

_SPACING = 6  # blocks between the field's nodes
_REACH = 2.0  # levels: a block that departs further from the rest holds a thing, and says no more than this
_INTERVAL = 4  # frames between fits of the field. The light of the whole picture is followed in each.
_SMOOTHING = 12  # frames to either side
_JUMP = 3.0  # levels: a change of this size is no flicker, and shows at once
_DRIFT = 1.0  # levels by which the light that is shown may be off
_FORESIGHT = 256  # frames
_SAMPLES = 500


class Light:
    """For each plane, in 8-bit levels since the start. `level` is the `nodes` at each block."""

    def __init__(self, planes: int, grid: tuple[int, int]) -> None:
        self._grid = grid
        self._size = tuple(-(-blocks // _SPACING) for blocks in reversed(grid))
        self.nodes = np.zeros((planes, *reversed(self._size)), np.float32)
        self.level = np.zeros((planes, *grid), np.float32)
        self._frames = 0

    def follow(self, departures: np.ndarray, settled: np.ndarray) -> None:
        """Take what the means of the `settled` blocks have in common out of their `departures`."""
        self._frames += 1
        known = np.flatnonzero(settled)
        if not len(known):
            return
        sample = departures.reshape(len(departures), -1)[:, known[:: len(known) // _SAMPLES + 1]]
        middle = sample.shape[1] // 2
        step = change = np.partition(sample, middle)[:, middle, None, None]
        if self._frames % _INTERVAL == 0:
            local = np.clip(departures - step, -_REACH, _REACH) * settled
            weights = self._for_nodes(settled.astype(np.float32)) + 0.1
            step = step + np.stack([self._for_nodes(each) / weights for each in local])
            change = self.for_blocks(step)
        self.nodes = self.nodes + step
        self.level += change
        departures -= change

    def for_blocks(self, nodes: np.ndarray) -> np.ndarray:
        return np.stack([cv2.resize(each, self._grid[::-1]) for each in nodes])

    def _for_nodes(self, blocks: np.ndarray) -> np.ndarray:
        return cv2.resize(blocks, self._size, interpolation=cv2.INTER_AREA)


class ShownLight:
    """It stays the same until a change is worth bytes, and then takes a value that will last."""

    def __init__(self, light: Light) -> None:
        self._light, self._level = light, light.level
        self._shown: np.ndarray | None = None
        self._past: deque[np.ndarray] = deque(maxlen=_SMOOTHING + 1)

    def level(self, now: np.ndarray, coming: Iterator[np.ndarray], afresh: bool) -> np.ndarray:
        """For each block, from this frame's nodes and later ones. It is a new array only if it differs."""
        self._past.append(now)
        soon = list(islice(coming, _SMOOTHING))
        around = np.array([*self._past, *soon]) - now
        now = now + _mean(around, np.abs(around) < _JUMP)
        shown = np.full_like(now, np.inf) if afresh or self._shown is None else self._shown
        if (off := np.abs(now - shown)).max() > _DRIFT:
            ahead = np.array([now, *soon, *islice(coming, _FORESIGHT)]) - now
            middle = _mean(ahead, np.logical_and.accumulate(np.abs(ahead) < _JUMP))
            self._shown = np.where(off > 0.85 * _DRIFT, now + middle.clip(-0.7 * _DRIFT, 0.7 * _DRIFT), shown)
            self._level = self._light.for_blocks(self._shown)
        return self._level


def _mean(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return (values * where).sum(axis=0) / where.sum(axis=0, dtype=np.float32)
