"""Filling a hole smoothly from its rim."""

import cv2
import numpy as np

_GAIN = 2  # on the weights at each halving, which keeps that of a line one sample wide


def fill(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`values` where their weight is 1, and a blend of those around elsewhere (push and pull, after Gortler).

    `values` may have up to four channels. Where nothing has weight, the result is zero.
    """
    weights = weights.astype(np.float32)
    if values.ndim == 3:
        weights = np.repeat(weights[..., None], values.shape[2], axis=2)
    return _fill(values.astype(np.float32, copy=False) * weights, weights)


def _fill(weighted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    height, width = weights.shape[:2]
    if max(height, width) <= 2:
        return np.zeros_like(weights) + weighted.sum(axis=(0, 1)) / (weights.sum(axis=(0, 1)) + 1e-9)
    coarse, cover = cv2.pyrDown(weighted), cv2.pyrDown(weights)
    gain = np.minimum(_GAIN, 1 / (cover + 1e-9))
    around = cv2.pyrUp(_fill(coarse * gain, cover * gain), dstsize=(width, height))
    return weighted + (1 - weights) * around
