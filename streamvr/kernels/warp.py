"""Moving the tiles of a plane along motion vectors, to a fraction of a pixel."""

from typing import Any

import numpy as np

from streamvr.kernels.block_error import BLOCK
from streamvr.kernels.canvas import MARGIN, WHITE, Canvas
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    codelet,
    fence,
    maximum,
    minimum,
    scratch,
    shuffle,
)
from streamvr.kernels.pool import parallel_map, stripes

TILE = 8
PHASES = 32  # steps to a pixel
TAPS = 6  # a shorter filter blurs a picture that is moved frame after frame
_STRIPE_TILES = 4400  # in a job
_WIDTH = max(WIDTH, TILE)
_BEFORE = TAPS // 2 - 1
_AHEAD = 64  # samples. A tile spans too many rows for the processor to fetch ahead by itself.


def _lanczos() -> np.ndarray:
    distance = np.arange(TAPS) - _BEFORE - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.sinc(distance / (TAPS / 2))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


WEIGHTS = _lanczos()


def warp(
    source: Canvas,
    target: Canvas,
    vectors: np.ndarray,
    subsampling: tuple[int, int] = (1, 1),
    wanted: np.ndarray | None = None,
) -> None:
    """Fetch each tile of `target` from where the vectors of `estimate_motion` point in `source`.

    `subsampling` is how many luma samples one of this plane's spans, down and across. A tile that points
    beyond the margin stops at it. With `wanted`, it fills only the tiles in and next to those blocks.
    """
    wanted = np.ones(vectors.shape[:2], np.bool_) if wanted is None else wanted
    parallel_map(
        lambda rows: _warp(
            source.samples, target.samples, vectors, wanted, *subsampling, *rows, source.width, WEIGHTS
        ),
        stripes(-(-source.height // TILE), max(_STRIPE_TILES * TILE // source.width, 1)),
    )
    target.mirror()


@codelet(width=TILE)
def _copy(source: Memory, y: Index, x: Index, target: Memory, top: Index, left: Index) -> None:
    source, target = source.at(y, x), target.at(top, left)
    for row in range(TILE):
        target[row] = source[row]


@codelet(width=_WIDTH)
def _interpolate(
    source: Memory, y: Index, x: Index, target: Memory, top: Index, left: Index, weights: Memory
) -> None:
    """`y` and `x` count in phases."""
    source, target = source.at(y // PHASES - _BEFORE, x // PHASES - _BEFORE), target.at(top, left)
    for row in range(TILE):
        source.prefetch(row + TAPS - 1, _AHEAD)
        target.prefetch(row, _AHEAD)
    weights, lines = weights.shaped(PHASES, TAPS), scratch(TILE, 2 * TILE)
    down = [weights.broadcast(y & PHASES - 1, tap) for tap in range(TAPS)]
    for start in range(0, 2 * TILE, _WIDTH):
        column = [source[row, start] for row in range(TILE + TAPS - 1)]
        for row in range(TILE):
            lines[row, start] = _weighted(column[row:], down)
        fence(lines)
    across = [weights.broadcast(x & PHASES - 1, tap) for tap in range(TAPS)]
    for row in range(0, TILE, _WIDTH // TILE):
        shifted = [_shifted(lines.at(row), tap) for tap in range(TAPS)]
        target.at(row).fold(minimum(maximum(_weighted(shifted, across), 0), WHITE), TILE)


def _shifted(lines: Memory, by: int) -> Lanes:
    """TILE samples from each of as many lines as a vector holds."""
    if _WIDTH == TILE:
        return lines[0, by]
    return shuffle(lines[0], lines[1], [lane // TILE * 2 * TILE + lane % TILE + by for lane in range(_WIDTH)])


def _weighted(values: list[Lanes], weights: list[Lanes]) -> Any:
    return sum(value * weight for value, weight in zip(values, weights, strict=False))


@kernel
def _blocks_beside(start: int, scale: int, count: int) -> tuple[int, int]:
    """Those of the samples just before and just after a tile."""
    return max(start - 1, 0) * scale // BLOCK, min((start + TILE) * scale // BLOCK, count - 1)


@kernel
def _warp(
    source: np.ndarray,
    target: np.ndarray,
    vectors: np.ndarray,
    wanted: np.ndarray,
    scale_y: int,
    scale_x: int,
    first: int,
    end: int,
    width: int,
    weights: np.ndarray,
) -> None:
    lowest, rightmost = (source.shape[0] - TILE - TAPS) * PHASES, (width + 2 * MARGIN - TAPS) * PHASES
    near = np.empty(wanted.shape[1], np.bool_)  # the columns in which a block beside this row is wanted
    for top in range(MARGIN + first * TILE, MARGIN + end * TILE, TILE):
        row = min((top - MARGIN) * scale_y // BLOCK, vectors.shape[0] - 1)
        above, below = _blocks_beside(top - MARGIN, scale_y, wanted.shape[0])
        for block in range(len(near)):
            near[block] = wanted[above, block] | wanted[row, block] | wanted[below, block]
        for left in range(MARGIN, MARGIN + width, TILE):
            column = np.uint64(min((left - MARGIN) * scale_x // BLOCK, vectors.shape[1] - 1))
            before, after = _blocks_beside(left - MARGIN, scale_x, len(near))
            if not near[np.uint64(before)] | near[column] | near[np.uint64(after)]:
                continue
            y = top * PHASES + int(np.rint(vectors[row, column, 0] * (PHASES / scale_y)))
            x = left * PHASES + int(np.rint(vectors[row, column, 1] * (PHASES / scale_x)))
            y, x = min(max(y, _BEFORE * PHASES), lowest), min(max(x, _BEFORE * PHASES), rightmost)
            if (y | x) % PHASES:
                _interpolate(source, y, x, target, top, left, weights)
            else:
                _copy(source, y // PHASES, x // PHASES, target, top, left)
