"""The frames that wait, stored as the runs that begin in them. An idle frame costs next to nothing."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamvr.frame import Planes
from streamvr.restoration.holding.blocks import as_blocks
from streamvr.restoration.holding.stillness import SETTLED

Blocks = tuple[np.ndarray, ...]  # their rows, and their columns
_MOST_BYTES, _FEWEST_PICTURES = 256 << 20, 4
_LONGEST_PAST = 256  # frames that a renewed run brings with it


class Begun(NamedTuple):
    """The runs that begin in one frame."""

    blocks: Blocks
    means: list[np.ndarray]  # of each plane, at 16 bits
    lights: np.ndarray  # the mean light in which they were seen; NaN for what moves, which is shown as it was


class Runs:
    """Each block's present run is summed up. Its mean goes back to the frame that it began in, by a ring."""

    def __init__(self, planes: Planes, grid: tuple[int, int], depth: int) -> None:
        self._grid, self._to_16_bits = grid, np.float32(1 << (16 - depth))
        self.sums = [np.zeros(plane.shape, np.float32) for plane in planes]
        self._block_sums = [as_blocks(sums, grid) for sums in self.sums]
        self.light_sums = np.zeros((len(planes), *grid), np.float32)
        self.lengths = np.ones(grid, np.float32)
        shapes = [sums.shape[2:] for sums in self._block_sums]
        run_bytes = sum(2 * rows * columns + 8 for rows, columns in shapes)
        self._capacity = max(_MOST_BYTES // run_bytes, _FEWEST_PICTURES * self.lengths.size)
        self._means = [np.empty((self._capacity, *shape), np.uint16) for shape in shapes]
        self._lights = np.empty((self._capacity, len(planes)), np.float32)
        self._places = np.full(grid, -1, np.int64)  # counted since the start; the ring wraps them
        self._waiting: deque[Blocks] = deque()
        self._first = self._end = 0

    @property
    def is_full(self) -> bool:
        return self._end - self._first + self.lengths.size > self._capacity

    def add(self, planes: Planes, light: np.ndarray, changed: np.ndarray, renew: bool) -> None:
        """Take a frame that is in the `sums` already. New runs begin where it has `changed`.

        With `renew` they begin everywhere, but those that had not ended keep a part of their past.
        """
        ended = np.nonzero(changed)
        if len(ended[0]):
            samples = [as_blocks(plane, self._grid)[ended] for plane in planes]
            for sums, new in zip(self._block_sums, samples, strict=True):
                sums[ended] -= new
            self._store(ended, ended=True)
            for sums, new in zip(self._block_sums, samples, strict=True):
                sums[ended] = new
            self.light_sums[:, ended[0], ended[1]], self.lengths[ended] = 0, 0
        self.light_sums += light
        self.lengths += 1
        begun = np.nonzero(self.lengths) if renew else ended
        if renew:
            self._store(np.nonzero(~changed))
            self._shorten()
        self._places[begun] = np.arange(self._end, self._end + len(begun[0]))
        self._end += len(begun[0])
        self._waiting.append(begun)

    def take(self) -> Begun:
        """The oldest frame's runs. Those that still go on give their mean so far."""
        blocks = self._waiting.popleft()
        places = np.arange(self._first, self._first + len(blocks[0]))
        going_on = self._places[blocks] == places
        self._store(tuple(each[going_on] for each in blocks))
        self._first += len(places)
        places %= self._capacity
        return Begun(blocks, [means[places] for means in self._means], self._lights[places].T)

    def _store(self, blocks: Blocks, ended: bool = False) -> None:
        untaken = self._places[blocks] >= self._first
        if not untaken.any():
            return
        blocks = tuple(each[untaken] for each in blocks)
        places, lengths = self._places[blocks] % self._capacity, self.lengths[blocks]
        for sums, means in zip(self._block_sums, self._means, strict=True):
            means[places] = sums[blocks] * (self._to_16_bits / lengths)[:, None, None] + 0.5
        lights = self.light_sums[:, blocks[0], blocks[1]] / lengths
        self._lights[places] = np.where(lengths < SETTLED, np.nan, lights).T if ended else lights.T

    def _shorten(self) -> None:
        kept = np.minimum(_LONGEST_PAST / self.lengths, 1)
        for sums in self._block_sums:
            sums *= kept[..., None, None]
        self.light_sums *= kept
        self.lengths *= kept
