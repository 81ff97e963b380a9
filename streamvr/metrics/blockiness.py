"""How much a picture's 8×8 grid shows."""

import cv2
import numpy as np

from streamvr.metrics.blocks import BLOCK, eight_bits

_LARGEST_STEP = 8  # 8-bit levels; a real edge that happens to lie on the grid counts for no more
_VISIBLE_STEP = 1.0  # keeps the ratio small in smooth pictures, where steps of a level are mere rounding


def blockiness(luma: np.ndarray, depth: int = 8) -> float:
    """By what share the steps between samples are larger on the grid than beside it: 0 for no blocking.

    The grid may start anywhere, as it does after a crop.
    """
    if min(luma.shape) <= 2 * BLOCK:
        return 0.0
    levels = eight_bits(luma, depth)
    across = _mean_steps(levels[:, 1:], levels[:, :-1], axis=0)
    down = _mean_steps(levels[1:], levels[:-1], axis=1)
    return (_excess(across) + _excess(down)) / 2


def _mean_steps(these: np.ndarray, those: np.ndarray, axis: int) -> np.ndarray:
    _, steps = cv2.threshold(cv2.absdiff(these, those), _LARGEST_STEP, 0, cv2.THRESH_TRUNC)
    return cv2.reduce(steps, axis, cv2.REDUCE_SUM, dtype=cv2.CV_32S).ravel() / steps.shape[axis]


def _excess(steps: np.ndarray) -> float:
    # Each phase goes without its two strongest lines, which may be the edges of black bars.
    lines = np.sort(steps[: len(steps) // BLOCK * BLOCK].reshape(-1, BLOCK), axis=0)
    phases = lines[: max(len(lines) - 2, 2)].mean(axis=0)
    # Two samples away, since enlarging and interlacing make odd and even steps differ.
    beside = (np.roll(phases, 2) + np.roll(phases, -2)) / 2
    return max(0.0, float(((phases - beside) / (beside + _VISIBLE_STEP)).max()))
