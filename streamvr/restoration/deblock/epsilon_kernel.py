"""The ε-filter's loops. They work on a stack of canvases, so one sum serves both space and time."""

import numpy as np

from streamvr.kernels.canvas import MARGIN, WHITE
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    codelet,
    loop,
    maximum,
    minimum,
    scratch,
    where,
)

TILE = 16
_ROWS = WIDTH // 4  # of a tile, at a time: four vectors
_AHEAD = 4 * TILE  # a tile spans too many rows for the processor to fetch ahead by itself
_VECTORS = [(row, column) for row in range(_ROWS) for column in range(0, TILE, WIDTH)]


@kernel
def smooth(
    stack: np.ndarray,
    source: int,
    result: np.ndarray,
    depth: int,
    first: int,
    skipped: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    epsilon: float,
) -> None:
    """result = source + Σ weight × F(neighbour − source), where F makes a difference beyond ε zero.

    `result` has whole tiles of `depth` bits, and no margin. `skipped` has an element for each tile from
    row `first` of tiles on. `offsets` lead from a sample to its neighbours in the flattened stack.
    """
    scale, peak = 2.0 ** (depth - 16), 2.0**depth - 1
    for row in range(skipped.shape[0]):
        for column in range(skipped.shape[1]):
            if not skipped[row, column]:
                y, x = (first + row) * TILE, column * TILE
                _smooth_tile(stack, source, result, y, x, offsets, weights, epsilon, scale, peak)


@kernel
def reuse(
    stack: np.ndarray,
    layers: tuple[int, int, int, int],
    first: int,
    origins: np.ndarray,
    threshold: float,
    reused: np.ndarray,
) -> None:
    """Where a tile is like its origin in an earlier picture, change it as the filter changed that one.

    `layers` are the picture and its result, then the earlier picture and its result. `origins` holds
    each tile's (y, x) in the earlier picture. `reused` is set where the RMS difference is within `threshold`.
    """
    source, target, earlier, earlier_result = layers
    for row in range(reused.shape[0]):
        for column in range(reused.shape[1]):
            y, x = MARGIN + (first + row) * TILE, MARGIN + column * TILE
            from_y, from_x = MARGIN + origins[row, column, 0], MARGIN + origins[row, column, 1]
            alike = _squared_error(stack, source, y, x, earlier, from_y, from_x) <= (threshold * TILE) ** 2
            reused[row, column] = alike
            if alike:
                _copy_change(stack, source, target, y, x, earlier, earlier_result, from_y, from_x)


@codelet
def _smooth_tile(
    stack: Memory,
    source: Index,
    result: Memory,
    y: Index,
    x: Index,
    offsets: Memory,
    weights: Memory,
    epsilon: Lanes,
    scale: Lanes,
    peak: Lanes,
) -> None:
    sums = scratch(len(_VECTORS), WIDTH)
    for part in loop(TILE // _ROWS):
        top = y + part * _ROWS
        samples, results = stack.part(source).at(top + MARGIN, x + MARGIN), result.at(top, x)
        for row in range(_ROWS):
            samples.prefetch(row, _AHEAD)
            results.prefetch(row, _AHEAD)
        centres = [samples[place] for place in _VECTORS]
        for i in range(len(_VECTORS)):
            sums[i] = 0
        for tap in loop(offsets.shape[0]):
            neighbours, weight = samples.at(0, offsets.index(tap)), weights.broadcast(tap)
            for row in range(_ROWS):
                neighbours.prefetch(row, _AHEAD)
            for i, place in enumerate(_VECTORS):
                difference = neighbours[place] - centres[i]
                sums[i] += where(abs(difference) > epsilon, 0, difference) * weight
        for i, place in enumerate(_VECTORS):
            results[place] = minimum((centres[i] + sums[i]) * scale, peak)


@codelet
def _squared_error(
    stack: Memory, a: Index, y: Index, x: Index, b: Index, from_y: Index, from_x: Index
) -> Lanes:
    total = scratch(WIDTH)
    total[0] = 0
    for row in loop(TILE):
        stack.prefetch(a, y + row, x + _AHEAD)
        stack.prefetch(b, from_y + row, from_x + _AHEAD)
        differences = [
            stack[a, y + row, x + i] - stack[b, from_y + row, from_x + i] for i in range(0, TILE, WIDTH)
        ]
        total[0] += sum(difference * difference for difference in differences)
    return total[0].sum()


@codelet
def _copy_change(
    stack: Memory,
    source: Index,
    target: Index,
    y: Index,
    x: Index,
    before: Index,
    after: Index,
    from_y: Index,
    from_x: Index,
) -> None:
    for row in loop(TILE):
        stack.prefetch(target, y + row, x + _AHEAD)
        stack.prefetch(after, from_y + row, from_x + _AHEAD)
        for i in range(0, TILE, WIDTH):
            change = stack[after, from_y + row, from_x + i] - stack[before, from_y + row, from_x + i]
            stack[target, y + row, x + i] = minimum(maximum(stack[source, y + row, x + i] + change, 0), WHITE)
