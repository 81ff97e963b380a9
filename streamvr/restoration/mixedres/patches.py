"""Overlapped motion compensation: every patch moves rigidly, and the patches blend by their weights.

Unlike a warp, this gives each pixel several candidates, so near the edge of an object the patches
that fit outvote those that don't.
"""

from typing import Any

import cv2
import numpy as np

from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import Index, Lanes, Memory, codelet, constant

STEP = 4  # pixels between patches
_SIDE = 16
_OVERHANG = (_SIDE - STEP) // 2
_TAPS = 6
_PHASES = 32  # positions between two pixels
_MARGIN = _SIDE + _TAPS

_WINDOW = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE) ** 2


def _lanczos() -> np.ndarray:
    distances = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    taps = np.sinc(distances) * np.sinc(distances / (_TAPS / 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


_FILTERS = _lanczos()


def grid_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of patches that cover a plane."""
    return -(-shape[0] // STEP), -(-shape[1] // STEP)


def with_margin(plane: np.ndarray) -> np.ndarray:
    """A plane as `blend_patches` reads it."""
    return cv2.copyMakeBorder(plane, _MARGIN, _MARGIN, _MARGIN, _MARGIN, cv2.BORDER_REPLICATE)


def blend_patches(sources: list[np.ndarray], patches: list[np.ndarray]) -> np.ndarray:
    """The weighted mean of the patches of several planes, each given `with_margin`.

    `patches` has a float32 (3, *grid_shape) for each plane: where the patch lies in it, right and down
    of its own place; and its weight. A weight of zero saves the work, but some weight must cover every pixel.
    """
    height, width = (side - 2 * _MARGIN for side in sources[0].shape)
    total = np.zeros([side * STEP + 2 * _OVERHANG for side in patches[0].shape[1:]], np.float32)
    for source, table in zip(sources, patches, strict=True):
        _add_patches(source, table, _FILTERS, total)
    inner = np.s_[_OVERHANG : _OVERHANG + height, _OVERHANG : _OVERHANG + width]
    weights = np.zeros_like(total)
    _add_windows(sum(table[2] for table in patches), weights)
    return np.divide(total[inner], weights[inner], out=total[inner])


def blend_patches_plainly(sources: list[np.ndarray], patches: list[np.ndarray]) -> np.ndarray:
    """The twin of `blend_patches`."""
    total, weights = np.zeros((2, *(side * STEP + 2 * _OVERHANG for side in patches[0].shape[1:])))
    for source, table in zip(sources, patches, strict=True):
        for row, column in np.ndindex(table.shape[1:]):
            right, down, weight = table[:, row, column]
            top, y_phase = _locate.py_func(row, down, source.shape[0])
            left, x_phase = _locate.py_func(column, right, source.shape[1])
            area = source[top : top + _SIDE + _TAPS - 1, left : left + _SIDE + _TAPS - 1]
            around = np.lib.stride_tricks.sliding_window_view(area, (_TAPS, _TAPS))
            patch = around @ _FILTERS[x_phase] @ _FILTERS[y_phase]
            place = np.s_[row * STEP : row * STEP + _SIDE, column * STEP : column * STEP + _SIDE]
            total[place] += weight * np.outer(_WINDOW, _WINDOW) * patch
            weights[place] += weight * np.outer(_WINDOW, _WINDOW)
    height, width = (side - 2 * _MARGIN for side in sources[0].shape)
    return (total / weights)[_OVERHANG : _OVERHANG + height, _OVERHANG : _OVERHANG + width]


@kernel
def _locate(index: int, shift: float, length: int) -> tuple[int, int]:
    """The first sample that a patch reads along one axis, and its filter."""
    start = index * STEP - _OVERHANG + _MARGIN - (_TAPS // 2 - 1)
    position = min(max(start * _PHASES + int(np.rint(shift * _PHASES)), 0), (length - _MARGIN) * _PHASES)
    return position // _PHASES, position % _PHASES


@kernel
def _add_patches(source: np.ndarray, table: np.ndarray, filters: np.ndarray, total: np.ndarray) -> None:
    for row in range(table.shape[1]):
        # Patches that follow each other don't overlap, or each would wait for the last one's stores.
        for first in range(_SIDE // STEP):
            for column in range(first, table.shape[2], _SIDE // STEP):
                weight = table[2, row, column]
                if weight > 0:
                    top, y_phase = _locate(row, table[1, row, column], source.shape[0])
                    left, x_phase = _locate(column, table[0, row, column], source.shape[1])
                    _add_patch(source, top, left, filters, y_phase, x_phase, weight, total, row, column)


@codelet(width=_SIDE)
def _add_patch(
    source: Memory,
    top: Index,
    left: Index,
    filters: Memory,
    y_phase: Index,
    x_phase: Index,
    weight: Lanes,
    total: Memory,
    row: Index,
    column: Index,
) -> None:
    area, place = source.at(top, left), total.at(row * STEP, column * STEP)
    down, across = ([filters.broadcast(phase, tap) for tap in range(_TAPS)] for phase in (y_phase, x_phase))
    window = weight * constant(list(_WINDOW))
    lines: list[Any] = []
    for y in range(1 - _TAPS, _SIDE):
        lines.append(sum(area[len(lines), tap] * across[tap] for tap in range(_TAPS)))
        if y >= 0:
            line = sum(lines[y + tap] * down[tap] for tap in range(_TAPS))
            place[y, 0] = place[y, 0] + window * line * float(_WINDOW[y])


@kernel
def _add_windows(weights: np.ndarray, total: np.ndarray) -> None:
    for row in range(weights.shape[0]):
        for first in range(_SIDE // STEP):
            for column in range(first, weights.shape[1], _SIDE // STEP):
                if weights[row, column] > 0:
                    _add_window(weights[row, column], total, row, column)


@codelet(width=_SIDE)
def _add_window(weight: Lanes, total: Memory, row: Index, column: Index) -> None:
    place, window = total.at(row * STEP, column * STEP), weight * constant(list(_WINDOW))
    for y in range(_SIDE):
        place[y, 0] = place[y, 0] + window * float(_WINDOW[y])
