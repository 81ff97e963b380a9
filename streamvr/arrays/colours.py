"""Between interleaved colours and full-range BT.601 planes of 16 bits, in which an 8-bit level is 256."""

import numpy as np

from streamvr.frame import Planes
from streamvr.kernels.canvas import kernel_input
from streamvr.kernels.jit import kernel
from streamvr.kernels.pool import parallel_map, stripes
from streamvr.rgb import BT601, ycbcr_matrix

GREY = 32768
_STRIPE_PIXELS = 300_000


def matrix(dtype: np.dtype, rgb: bool) -> np.ndarray:
    """From a pixel to its (Y, Cb, Cr) about zero."""
    return ycbcr_matrix(BT601.matrix, rgb) * (256 if dtype == np.uint8 else 1)


def to_planes(picture: np.ndarray, rgb: bool) -> Planes:
    height, width, _ = picture.shape
    rows = kernel_input(picture).reshape(height, -1)
    planes, weights = np.empty((3, height, width), np.uint16), matrix(picture.dtype, rgb).astype(np.float32)
    parallel_map(lambda part: _split(rows, weights, planes, *part), _parts(height, width))
    return tuple(planes)


def from_planes(planes: Planes, dtype: np.dtype, rgb: bool) -> np.ndarray:
    (height, width), weights = planes[0].shape, np.linalg.inv(matrix(dtype, rgb)).astype(np.float32)
    rows, peak = np.empty((height, 3 * width), dtype), np.float32(np.iinfo(dtype).max)
    luma, blue, red = map(kernel_input, planes)
    parallel_map(lambda part: _join(luma, blue, red, weights, peak, rows, *part), _parts(height, width))
    return rows.reshape(height, width, 3)


def _parts(height: int, width: int) -> list[tuple[int, int]]:
    return stripes(height, max(_STRIPE_PIXELS // width, 1))


@kernel
def _split(rows: np.ndarray, weights: np.ndarray, planes: np.ndarray, first: int, end: int) -> None:
    for y in range(first, end):
        for plane in range(3):
            a, b, c = weights[plane, 0], weights[plane, 1], weights[plane, 2]
            row, target, start = rows[y], planes[plane, y], np.float32(0.5 + GREY * (plane > 0))
            for x in range(len(target)):
                value = (
                    a * np.float32(row[3 * x])
                    + b * np.float32(row[3 * x + 1])
                    + c * np.float32(row[3 * x + 2])
                )
                target[x] = np.int32(min(value + start, np.float32(65535)))


@kernel
def _join(
    luma: np.ndarray,
    blue: np.ndarray,
    red: np.ndarray,
    weights: np.ndarray,
    peak: float,
    rows: np.ndarray,
    first: int,
    end: int,
) -> None:
    grey, half, scale = np.float32(GREY), np.float32(0.5), weights[0, 0]
    blues, reds = (weights[0, 1], weights[1, 1], weights[2, 1]), (weights[0, 2], weights[1, 2], weights[2, 2])
    for y in range(first, end):
        row = rows[y]
        for x in range(luma.shape[1]):
            level, cb, cr = (
                np.float32(luma[y, x]) * scale + half,
                np.float32(blue[y, x]) - grey,
                np.float32(red[y, x]) - grey,
            )
            for channel in range(3):
                row[3 * x + channel] = np.int32(
                    min(max(level + blues[channel] * cb + reds[channel] * cr, half), peak)
                )
