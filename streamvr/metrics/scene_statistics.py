"""The natural scene statistics of a picture's patches, from which NIQE is computed."""

from functools import cache
from math import gamma

import cv2
import numpy as np

from streamvr.kernels.jit import kernel

PATCH = 96
FEATURES = 36

_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
_WINDOW = cv2.getGaussianKernel(7, 7 / 6)
_HALVING = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 256  # MATLAB's antialiased bicubic, at one half
_ROUNDING_ERROR = 1e-9


def patch_features(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 36 features and the sharpness of each whole patch of a picture in 8-bit levels.

    The features of a patch without detail are NaN.
    """
    height, width = (size // PATCH * PATCH for size in levels.shape)
    if not (height and width):
        return np.empty((0, FEATURES)), np.empty(0)
    whole = levels[:height, :width].astype(np.float64)
    half = cv2.sepFilter2D(whole, -1, _HALVING, _HALVING, anchor=(3, 3), borderType=cv2.BORDER_REFLECT)
    fine, contrast = _normalised(whole)
    coarse, _ = _normalised(np.ascontiguousarray(half[::2, ::2]))
    features = np.hstack([_features(moments(fine, PATCH)), _features(moments(coarse, PATCH // 2))])
    return features, _patches(contrast, PATCH).mean(axis=(1, 2))


def _normalised(picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The picture less its local mean and over its local contrast; and that contrast."""

    def local_mean(values: np.ndarray) -> np.ndarray:
        return cv2.sepFilter2D(values, -1, _WINDOW, _WINDOW, borderType=cv2.BORDER_REPLICATE)

    mean = local_mean(picture)
    contrast = np.sqrt(np.abs(local_mean(picture * picture) - mean * mean))
    detail = picture - mean
    detail[np.abs(detail) < _ROUNDING_ERROR] = 0  # or its sign would count, wherever the picture is flat
    return detail / (contrast + 1), contrast


def _features(moments: np.ndarray) -> np.ndarray:
    """Fit an asymmetric generalised Gaussian to each set of moments: 18 features for each patch."""
    absolute, left_squares, left_share, right_squares, right_share = np.moveaxis(moments, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        left, right = np.sqrt(left_squares / left_share), np.sqrt(right_squares / right_share)
        skew = left / right
        ratio = absolute**2 / (left_squares + right_squares) * (skew**3 + 1) * (skew + 1) / (skew**2 + 1) ** 2
    shapes, ratios, first, third = _shape_table()
    shape = np.interp(ratio, ratios, shapes).round(3)  # the authors search in steps of 0.001
    scale = np.interp(shape, shapes, third)
    left, right = left * scale, right * scale
    mean = (right - left) * np.interp(shape, shapes, first)
    products = np.stack([shape, mean, left, right], axis=-1)[:, 1:].reshape(len(moments), -1)
    return np.column_stack([shape[:, 0], (left[:, 0] + right[:, 0]) / 2, products])


@cache
def _shape_table() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Shapes; and for each, E[|x|]² / E[x²], E[|x|] over the scale, and the scale over the deviation."""
    shapes = np.linspace(0.2, 10, 9801)
    one, two, three = (np.array([gamma(k / shape) for shape in shapes]) for k in (1, 2, 3))
    return shapes, two**2 / (one * three), two / one, np.sqrt(one / three)


def _patches(picture: np.ndarray, size: int) -> np.ndarray:
    rows, columns = picture.shape[0] // size, picture.shape[1] // size
    return picture.reshape(rows, size, columns, size).swapaxes(1, 2).reshape(-1, size, size)


def plain_moments(picture: np.ndarray, size: int) -> np.ndarray:
    """Five means, for each patch and for its products with each neighbour: shape (patches, 5, 5)."""
    patches = _patches(picture, size)
    x = np.stack([patches, *(patches * np.roll(patches, shift, (1, 2)) for shift in _NEIGHBOURS)], axis=1)
    terms = [np.abs(x), np.minimum(x, 0) ** 2, x < 0, np.maximum(x, 0) ** 2, x > 0]
    return np.stack([term.mean(axis=(2, 3)) for term in terms], axis=-1)


def moments(picture: np.ndarray, size: int) -> np.ndarray:
    """`plain_moments`, compiled."""
    patches = _patches(picture, size)
    wrapped = np.pad(patches, ((0, 0), (1, 0), (1, 1)), mode="wrap")
    sums = np.zeros((len(patches), 1 + len(_NEIGHBOURS), 5))
    _add_moments(wrapped, sums)
    return sums / size**2


@kernel
def _add_moments(wrapped: np.ndarray, sums: np.ndarray) -> None:
    size = wrapped.shape[1] - 1
    for patch in range(len(wrapped)):
        for k in range(5):
            down, right = _NEIGHBOURS[k - 1]
            absolute = left_squares = left_count = right_squares = right_count = 0.0
            for y in range(1, size + 1):
                row, neighbours = wrapped[patch, y, 1:], wrapped[patch, y - down, 1 - right :]
                for x in range(size):
                    value = row[x] * neighbours[x] if k else row[x]
                    absolute += abs(value)
                    left_squares += min(value, 0.0) ** 2
                    left_count += 1.0 if value < 0 else 0.0
                    right_squares += max(value, 0.0) ** 2
                    right_count += 1.0 if value > 0 else 0.0
            out = sums[patch, k]
            out[0], out[1], out[2], out[3], out[4] = (
                absolute,
                left_squares,
                left_count,
                right_squares,
                right_count,
            )
