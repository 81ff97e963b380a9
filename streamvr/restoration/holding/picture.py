"""The picture that is shown: the means of the present runs, in the present light."""

import numpy as np

from streamvr.frame import Planes
from streamvr.restoration.holding.blocks import as_blocks
from streamvr.restoration.holding.runs import Begun


class HeldPicture:
    def __init__(self, like: Planes, grid: tuple[int, int], depth: int) -> None:
        self._grid, self._depth = grid, depth
        self._means = [np.zeros(as_blocks(plane, grid).shape, np.uint16) for plane in like]
        self._seen_in, self._light = np.zeros((2, len(like), *grid), np.float32)
        self._planes = like

    def show(self, begun: Begun, light: np.ndarray) -> Planes:
        """Only blocks with a new run, or in a new light, are drawn again."""
        blocks = begun.blocks
        for means, new in zip(self._means, begun.means, strict=True):
            means[blocks] = new
        self._seen_in[:, blocks[0], blocks[1]] = begun.lights
        if light is not self._light:
            drawn = (light != self._light).any(axis=0)
            drawn[blocks] = True
            blocks, self._light = np.nonzero(drawn), light
        if len(blocks[0]):
            rows, columns = blocks
            lag = light[:, rows, columns] - self._seen_in[:, rows, columns]
            offsets = np.where(np.isnan(lag), 0, lag) * (1 << (self._depth - 8)) + 0.5
            self._planes = tuple(plane.copy() for plane in self._planes)
            for plane, means, offset in zip(self._planes, self._means, offsets, strict=True):
                samples = means[blocks] * np.float32(2.0 ** (self._depth - 16))
                samples += offset[:, None, None]
                as_blocks(plane, self._grid)[blocks] = samples.clip(0, 2**self._depth - 1, out=samples)
        return self._planes
