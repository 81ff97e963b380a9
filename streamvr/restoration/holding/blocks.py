"""Comparing each block of a plane with the mean of its run."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamvr.kernels.jit import kernel
from streamvr.kernels.pool import run_jobs, stripes

BLOCK = 8  # luma samples on a side
_STRIPE = 64  # rows of blocks
_WORTH_SHARING = 4  # the kernel is so much cheaper than a filter's


class Difference(NamedTuple):
    """The picture less the mean, for each block."""

    mean: np.ndarray
    variance: np.ndarray
    lowest: np.ndarray  # of the means of its four quarters
    highest: np.ndarray
    texture: np.ndarray  # the variance of the run's mean itself


def as_blocks(plane: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """A view whose axes are the block's row and column, and the row and column within it."""
    rows, columns = grid
    return plane.reshape(rows, len(plane) // rows, columns, -1).swapaxes(1, 2)


def compare(
    planes: Sequence[np.ndarray], sums: Sequence[np.ndarray], lengths: np.ndarray, depth: int
) -> np.ndarray:
    """The fields of each plane's `Difference`, in 8-bit levels. The planes are added to the sums."""
    found = np.empty((len(planes), len(Difference._fields), *lengths.shape), np.float32)
    jobs = [
        partial(compare_and_add, *each[:2], lengths, each[2], *rows)
        for each in zip(planes, sums, found, strict=True)
        for rows in stripes(len(lengths), _STRIPE)
    ]
    run_jobs(jobs, planes[0].size // _WORTH_SHARING)
    if depth > 8:
        found /= np.float32(1 << (depth - 8)) ** np.array([1, 2, 1, 1, 2], np.float32)[:, None, None]
    return found


def plain_compare_and_add(plane: np.ndarray, sums: np.ndarray, lengths: np.ndarray) -> Difference:
    """The twin of `compare_and_add`."""
    means = as_blocks(sums, lengths.shape) / lengths[..., None, None]
    change = as_blocks(plane, lengths.shape) - means
    quarters = change.reshape(*lengths.shape, 2, change.shape[2] // 2, 2, -1).mean(axis=(3, 5))
    sums += plane
    within = (2, 3)
    return Difference(
        change.mean(within), change.var(within), quarters.min(within), quarters.max(within), means.var(within)
    )


@kernel
def compare_and_add(
    plane: np.ndarray, sums: np.ndarray, lengths: np.ndarray, found: np.ndarray, first: int, end: int
) -> None:
    """Fill these rows of blocks of `found`, which holds a `Difference`, and add the plane to the sums."""
    width, columns = sums.shape[1], lengths.shape[1]
    down, across = len(sums) // len(lengths), width // columns
    scale, origin = np.empty(width, np.float32), np.empty(width, np.float32)
    totals = np.empty((5, width), np.float32)  # down each column
    for row in range(first, end):
        for column in range(columns):
            left, share = column * across, np.float32(1) / lengths[row, column]
            corner = sums[row * down, left] * share  # keeps the squares small
            for x in range(left, left + across):
                scale[x], origin[x] = share, corner
        totals[:] = 0
        squares, levels, level_squares = totals[2], totals[3], totals[4]
        for y in range(down):
            samples, summed, half = plane[row * down + y], sums[row * down + y], totals[2 * y // down]
            for x in range(width):
                sample, mean = np.float32(samples[x]), summed[x] * scale[x]
                summed[x] += sample
                half[x] += sample - mean
                squares[x] += (sample - mean) * (sample - mean)
                levels[x] += mean - origin[x]
                level_squares[x] += (mean - origin[x]) * (mean - origin[x])
        _sum_across(totals, across, np.float32(1 / (down * across)), found, row)


@kernel
def _sum_across(totals: np.ndarray, across: int, share: float, found: np.ndarray, row: int) -> None:
    half = np.uintp(across // 2)
    for column in range(found.shape[2]):
        a = b = c = d = square = level = level_square = np.float32(0)
        left = np.uintp(column * across)
        for x in range(left, left + half):
            a, b = a + totals[0, x], b + totals[0, x + half]
            c, d = c + totals[1, x], d + totals[1, x + half]
            square += totals[2, x] + totals[2, x + half]
            level += totals[3, x] + totals[3, x + half]
            level_square += totals[4, x] + totals[4, x + half]
        mean = (a + b + c + d) * share
        found[0, row, column] = mean
        found[1, row, column] = square * share - mean * mean
        found[2, row, column] = min(a, b, c, d) * share * 4
        found[3, row, column] = max(a, b, c, d) * share * 4
        found[4, row, column] = level_square * share - (level * share) ** 2
