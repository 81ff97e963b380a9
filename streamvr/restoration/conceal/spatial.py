"""Filling a hole from its own picture: along the edges that cross it, and smoothly where none does."""

from collections.abc import Iterator
from itertools import groupby

import cv2
import numpy as np

from streamvr.restoration.conceal import smooth
from streamvr.restoration.conceal.site import Site

_TALLEST = 4  # blocks; edges can't be followed further
_SLOPES = np.linspace(-2, 2, 33)  # pixels across for each one down
_SECOND_ROW = 2  # how far from the border an edge's direction is checked
_BLUR, _FLOOR = 8, 16  # of the squared error along a slope: its smoothing in pixels, and what is only noise
_SHARE = 0.65  # of the result; the smooth fill is the rest


def inpaint(site: Site, plane: int) -> np.ndarray:
    """The plane in float32, with a margin of one block."""
    samples = site.cut(site.damaged.planes, plane, 1).astype(np.float32)
    seam = site.seam(plane)
    if not seam.any():
        return np.full_like(samples, 2 ** (site.damaged.depth - 1))
    filled = smooth.fill(samples, seam)
    height, width = site.block(plane)
    for top, bottom, left, right in _gaps(site.lost(1), site.known(1)):
        rows, columns = slice(top * height, bottom * height), slice(left * width, right * width)
        rims = [rows.start - 1 - _SECOND_ROW, rows.start - 1, rows.stop, rows.stop + _SECOND_ROW]
        along = _along_edges(samples[rims, columns] / np.float32(site.level), rows.stop - rows.start)
        filled[rows, columns] += _SHARE * (along * np.float32(site.level) - filled[rows, columns])
    return filled


def _gaps(lost: np.ndarray, known: np.ndarray) -> Iterator[tuple[int, int, int, int]]:
    """Rectangles of lost blocks that have known ones all along the top and the bottom."""
    for height in range(1, _TALLEST + 1):
        for top in range(1, len(lost) - height):
            fits, left = lost[top : top + height].all(axis=0) & known[top - 1] & known[top + height], 0
            for fit, run in groupby(fits):
                right = left + len(list(run))
                if fit:
                    yield top, top + height, left, right
                left = right


def _along_edges(rims: np.ndarray, height: int) -> np.ndarray:
    """A mean of interpolations at each slope, weighted by how well the four rows of `rims` agree along it."""
    width = rims.shape[1]
    depths = np.array([-1 - _SECOND_ROW, -1, height, height + _SECOND_ROW], np.float32) - (height - 1) / 2
    share = (np.arange(1, height + 1, dtype=np.float32) / (height + 1))[:, None]
    columns = np.arange(width, dtype=np.float32)
    total, weights = np.zeros((height, width), np.float32), np.zeros((height, width), np.float32)
    for slope in _SLOPES:
        outer, above, below, lower = (
            np.interp(columns + slope * depth, columns, row).astype(np.float32)
            for depth, row in zip(depths, rims, strict=True)
        )
        error = (above - below) ** 2 + 4 * ((outer - above) ** 2 + (lower - below) ** 2)
        error = cv2.GaussianBlur(error[None], (0, 1), _BLUR)[0]
        weight = ((error / _FLOOR + 1) * (1 + abs(slope))) ** -2
        straight = np.dstack(
            [(above + (below - above) * share) * weight, np.broadcast_to(weight, total.shape)]
        )
        shear = np.array([[1, slope, -slope * (height - 1) / 2], [0, 1, 0]])
        slanted = cv2.warpAffine(
            straight.astype(np.float32), shear, (width, height), borderMode=cv2.BORDER_REPLICATE
        )
        total += slanted[..., 0]
        weights += slanted[..., 1]
    return total / weights
