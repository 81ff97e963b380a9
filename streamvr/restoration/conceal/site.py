"""The part of a picture that one repair works on, so that work grows with the damage alone."""

from collections.abc import Iterator

import cv2
import numpy as np

from streamvr.frame import Planes
from streamvr.restoration.conceal.damaged import BLOCK, Damaged

_NEIGHBOURS = np.ones((3, 3), np.uint8)


class Site:
    """The bounding box of some lost blocks. Its arrays have a margin of whole blocks around that box."""

    def __init__(self, damaged: Damaged, rows: slice, columns: slice) -> None:
        self.damaged, self._rows, self._columns = damaged, rows, columns
        self.blocks = rows, columns
        self._seams: dict[tuple[int, int], np.ndarray] = {}
        self.level = 2.0 ** (damaged.depth - 8)  # the size of an 8-bit level

    def block(self, plane: int) -> tuple[int, int]:
        """The height and width of a block in a plane."""
        luma, own = self.damaged.planes[0].shape, self.damaged.planes[plane].shape
        return BLOCK // (1 + (own[0] < luma[0])), BLOCK // (1 + (own[1] < luma[1]))

    def lost(self, margin: int) -> np.ndarray:
        """1 for each block of this site's own loss."""
        own = self.damaged.lost[self.blocks].astype(np.uint8)
        return cv2.copyMakeBorder(own, margin, margin, margin, margin, cv2.BORDER_CONSTANT)

    def known(self, margin: int) -> np.ndarray:
        """1 for each block that is in the picture and arrived."""
        return self._cut((~self.damaged.lost).view(np.uint8), (1, 1), margin, cv2.BORDER_CONSTANT)

    def seam(self, plane: int) -> np.ndarray:
        """1 for each known sample that touches the loss, with a margin of one block."""
        if (block := self.block(plane)) not in self._seams:
            self._seams[block] = grown(spread(self.lost(1), block)) & spread(self.known(1), block)
        return self._seams[block]

    def cut(self, planes: Planes, plane: int, margin: int) -> np.ndarray:
        """A contiguous copy. Beyond the picture it repeats the edge, as a codec does."""
        return self._cut(planes[plane], self.block(plane), margin, cv2.BORDER_REPLICATE)

    def paste(self, plane: int, values: np.ndarray, margin: int) -> None:
        """Write the lost samples of `values` into the damaged picture."""
        height, width = block = self.block(plane)
        top, left = self._rows.start * height, self._columns.start * width
        target = self.damaged.planes[plane][top : self._rows.stop * height, left : self._columns.stop * width]
        inside = np.s_[: target.shape[0], : target.shape[1]]
        values = values[margin * height :, margin * width :][inside]
        if values.dtype != target.dtype:
            values = np.clip(values + np.float32(0.5), 0, 2**self.damaged.depth - 1).astype(target.dtype)
        np.copyto(target, values, where=spread(self.damaged.lost[self.blocks], block)[inside])

    def _cut(self, array: np.ndarray, block: tuple[int, int], margin: int, border: int) -> np.ndarray:
        top, bottom = (self._rows.start - margin) * block[0], (self._rows.stop + margin) * block[0]
        left, right = (self._columns.start - margin) * block[1], (self._columns.stop + margin) * block[1]
        inside = array[max(top, 0) : bottom, max(left, 0) : right]
        beyond = max(-top, 0), max(bottom - array.shape[0], 0), max(-left, 0), max(right - array.shape[1], 0)
        return cv2.copyMakeBorder(inside, *beyond, border | cv2.BORDER_ISOLATED)


def sites(damaged: Damaged) -> Iterator[Site]:
    """One for each run of rows that have lost blocks."""
    edges = np.flatnonzero(np.diff(damaged.lost.any(axis=1), prepend=False, append=False))
    for top, bottom in edges.reshape(-1, 2).tolist():
        columns = np.flatnonzero(damaged.lost[top:bottom].any(axis=0))
        yield Site(damaged, slice(top, bottom), slice(int(columns[0]), int(columns[-1]) + 1))


def spread(blocks: np.ndarray, block: tuple[int, int]) -> np.ndarray:
    """From one value for each block to one for each of its samples."""
    return blocks.repeat(block[1], axis=1).repeat(block[0], axis=0)


def grown(mask: np.ndarray) -> np.ndarray:
    """A mask of 0 and 1, with its eight neighbours."""
    return cv2.dilate(mask, _NEIGHBOURS)
