"""Small pictures of a plane's local mean and variance, for measuring light and colour."""

import numpy as np

from streamvr.frame import Frame
from streamvr.kernels.canvas import kernel_input
from streamvr.kernels.jit import kernel


def black_and_white(frame: Frame) -> tuple[int, int]:
    """In the frame's own levels."""
    return (0, frame.peak) if frame.colour.full_range else (16 << (frame.depth - 8), 235 << (frame.depth - 8))


def thumbnails(frame: Frame, rows: int, columns: int) -> np.ndarray:
    """Y from 0 to 1, and U and V about 0 on the same scale, stacked. A small picture gives fewer cells."""
    shape = min(rows, frame.planes[-1].shape[0]), min(columns, frame.planes[-1].shape[1])
    black, white = black_and_white(frame)
    cells = np.zeros((3, *shape), np.float32)
    for index, plane in enumerate(frame.planes):
        zero = 1 << (frame.depth - 1) if index else black
        cells[index] = (moments(plane, *shape, row_step=max(len(plane) // 256, 1))[0] - zero) / (
            white - black
        )
    return cells


def moments(plane: np.ndarray, rows: int, columns: int, row_step: int = 1) -> np.ndarray:
    """The mean and the mean square of each cell, stacked."""
    result = np.empty((2, rows, columns), np.float32)
    _moments(kernel_input(plane[::row_step]), result)
    return result


def plain_moments(plane: np.ndarray, rows: int, columns: int) -> np.ndarray:
    tops, lefts = (
        np.arange(count) * size // count for count, size in zip((rows, columns), plane.shape, strict=True)
    )
    powers = plane.astype(float) ** np.arange(3)[:, None, None]
    sums = np.add.reduceat(np.add.reduceat(powers, tops, axis=1), lefts, axis=2)
    return sums[1:] / sums[0]


@kernel
def _moments(plane: np.ndarray, result: np.ndarray) -> None:
    (height, width), (_, rows, columns) = plane.shape, result.shape
    sums, squares = np.empty(width, np.float32), np.empty(width, np.float32)
    lefts = (np.arange(columns + 1) * width // columns).astype(np.uint64)
    for row in range(rows):
        top, bottom = row * height // rows, (row + 1) * height // rows
        sums[:] = 0
        squares[:] = 0
        for y in range(top, bottom):
            for x in range(width):
                sample = np.float32(plane[y, x])
                sums[x] += sample
                squares[x] += sample * sample
        for column in range(columns):
            total = power = np.float32(0)
            for place in range(lefts[column], lefts[column + 1]):
                total, power = total + sums[place], power + squares[place]
            share = np.float32(1) / np.float32((bottom - top) * (lefts[column + 1] - lefts[column]))
            result[0, row, column], result[1, row, column] = total * share, power * share
