"""Moving the tiles of a plane along motion vectors, to a fraction of a pixel."""

from typing import Any

import numpy as np

from streamvr.kernels.block_error import BLOCK
from streamvr.kernels.canvas import MARGIN, WHITE, Canvas
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import Index, Lanes, Memory, codelet, maximum, minimum, shuffle
from streamvr.kernels.pool import parallel_map, stripes

TILE = 8
PHASES = 32  # steps to a pixel
TAPS = 6  # a shorter filter blurs a picture that is moved frame after frame
_STRIPE = 36  # rows of tiles in a job
_BEFORE = TAPS // 2 - 1


def _lanczos() -> np.ndarray:
    distance = np.arange(TAPS) - _BEFORE - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.sinc(distance / (TAPS / 2))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


WEIGHTS = _lanczos()


def warp(source: Canvas, target: Canvas, vectors: np.ndarray, subsampling: tuple[int, int] = (1, 1)) -> None:
    """Fetch each tile of `target` from where the vectors of `estimate_motion` point in `source`.

    `subsampling` is how many luma samples one of this plane's spans, down and across. A tile that points
    beyond the margin stops at it.
    """
    parallel_map(
        lambda rows: _warp(
            source.samples, target.samples, vectors, *subsampling, *rows, source.width, WEIGHTS
        ),
        stripes(-(-source.height // TILE), _STRIPE),
    )
    target.mirror()


@codelet(width=TILE)
def _copy(source: Memory, y: Index, x: Index, target: Memory, top: Index, left: Index) -> None:
    source, target = source.at(y, x), target.at(top, left)
    for row in range(TILE):
        target[row] = source[row]


@codelet(width=TILE)
def _interpolate(
    source: Memory, y: Index, x: Index, target: Memory, top: Index, left: Index, weights: Memory
) -> None:
    """`y` and `x` count in phases."""
    source, target = source.at(y // PHASES - _BEFORE, x // PHASES - _BEFORE), target.at(top, left)
    weights = weights.shaped(PHASES, TAPS)
    across, down = ([weights.broadcast(place & PHASES - 1, tap) for tap in range(TAPS)] for place in (x, y))
    near, far = ([source[row, start] for row in range(TILE + TAPS - 1)] for start in (0, TILE))
    near, far = ([_weighted(rows[row:], down) for row in range(TILE)] for rows in (near, far))
    for row in range(TILE):
        shifted = [shuffle(near[row], far[row], range(tap, tap + TILE)) for tap in range(TAPS)]
        target[row] = minimum(maximum(_weighted(shifted, across), 0), WHITE)


def _weighted(values: list[Lanes], weights: list[Lanes]) -> Any:
    return sum(value * weight for value, weight in zip(values, weights, strict=False))


@kernel
def _warp(
    source: np.ndarray,
    target: np.ndarray,
    vectors: np.ndarray,
    scale_y: int,
    scale_x: int,
    first: int,
    end: int,
    width: int,
    weights: np.ndarray,
) -> None:
    lowest, rightmost = (source.shape[0] - TILE - TAPS) * PHASES, (width + 2 * MARGIN - TAPS) * PHASES
    for top in range(MARGIN + first * TILE, MARGIN + end * TILE, TILE):
        row = min((top - MARGIN) * scale_y // BLOCK, vectors.shape[0] - 1)
        for left in range(MARGIN, MARGIN + width, TILE):
            column = np.uint64(min((left - MARGIN) * scale_x // BLOCK, vectors.shape[1] - 1))
            y = top * PHASES + int(np.rint(vectors[row, column, 0] * (PHASES / scale_y)))
            x = left * PHASES + int(np.rint(vectors[row, column, 1] * (PHASES / scale_x)))
            y, x = min(max(y, _BEFORE * PHASES), lowest), min(max(x, _BEFORE * PHASES), rightmost)
            if (y | x) % PHASES:
                _interpolate(source, y, x, target, top, left, weights)
            else:
                _copy(source, y // PHASES, x // PHASES, target, top, left)
