"""Filling a hole smoothly from its rim."""

import cv2
import numpy as np

_GAIN = 2  # on the weights at each halving, which keeps that of a line one sample wide
_ENOUGH = 0.15  # where every weight is this large, nothing coarser is needed
_PULL = 0.01


def fill(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`values` where their weight is 1, and a blend of those around elsewhere (push and pull, after Gortler).

    `values` may have up to four channels. Where nothing has weight, the result is zero.
    """
    weights = weights.astype(np.float32)
    if values.ndim == 3:
        weights = np.repeat(weights[..., None], values.shape[2], axis=2)
    return _fill(values.astype(np.float32, copy=False) * weights, weights)


def fade(values: np.ndarray, line: np.ndarray, pull: float = _PULL) -> np.ndarray:
    """A quicker fill, at half size, from a `line` off which `values` are 0. Far off, `pull` leads to 0."""
    height, width = line.shape
    half = width // 2, height // 2
    weighted, weights = (
        cv2.resize(each.astype(np.float32, copy=False), half, interpolation=cv2.INTER_AREA)
        for each in (values, line)
    )
    gain = 1 / np.maximum(weights, 1 / _GAIN)
    return cv2.resize(_fill(weighted * gain, np.maximum(weights * gain, pull)), (width, height))


def _fill(weighted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    height, width = weights.shape[:2]
    if weights.min() >= _ENOUGH:
        return weighted / weights
    if max(height, width) <= 2:
        return np.zeros_like(weights) + weighted.sum(axis=(0, 1)) / (weights.sum(axis=(0, 1)) + 1e-9)
    coarse, cover = cv2.pyrDown(weighted), cv2.pyrDown(weights)
    gain = 1 / np.maximum(cover, 1 / _GAIN)
    around = cv2.pyrUp(_fill(coarse * gain, cover * gain), dstsize=(width, height))
    return weighted + (1 - weights) * around
