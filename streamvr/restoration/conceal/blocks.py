"""Kernels that compare and copy 16×16 windows at fractional positions.

A window is centred on an 8×8 cell, and tapers so that those of neighbouring cells sum to one.
Corners and vectors are (y, x). The kernels hold every window inside its plane, which must be at least
19 samples on a side.
"""

import numpy as np

from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import Index, Lanes, Memory, codelet, constant

CELL = 8
SIDE = 2 * CELL
TAPER = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2
_REMEMBERED = 12  # earlier seeds among which a repeat is looked for
SHARPNESS = -0.7  # of Keys' cubic; codecs interpolate more sharply than his -0.5


@codelet(width=SIDE)
def _weigh(picture: Memory, known: Memory, y: Index, x: Index, samples: Memory, weights: Memory) -> Lanes:
    taper, total = constant(TAPER), constant(0)
    for row in range(SIDE):
        samples[row] = picture.at(y, x)[row]
        weights[row] = weight = known.at(y, x)[row] * taper * TAPER[row]
        total += weight
    return total.sum()


@codelet(width=SIDE)
def _difference(
    samples: Memory, weights: Memory, reference: Memory, y: Index, x: Index, down: Lanes, across: Lanes
) -> Lanes:
    source, samples, weights = reference.at(y, x), samples.shaped(SIDE, SIDE), weights.shaped(SIDE, SIDE)
    totals, above = [constant(0), constant(0)], constant(0)
    for row in range(SIDE + 1):
        left = source[row]
        below = left + (source[row, 1] - left) * across
        if row:
            totals[row % 2] += abs(above + (below - above) * down - samples[row - 1]) * weights[row - 1]
        above = below
    return (totals[0] + totals[1]).sum()


@kernel
def _split(position: float, least: int, most: int) -> tuple[int, float]:
    """The whole and fractional parts of a position that is held within bounds, even if it is no number."""
    position = min(max(position, least), most)
    whole = min(max(int(position), least), most)
    return whole, position - whole


@kernel
def search(
    picture: np.ndarray,
    known: np.ndarray,
    reference: np.ndarray,
    corners: np.ndarray,
    seeds: np.ndarray,
    steps: np.ndarray,
    stiffness: float,
    tried: np.ndarray,
    found: np.ndarray,
) -> None:
    """Match the known samples of each window: `tried` gets the mean difference at each of its seeds.

    `found` gets the y, x and difference of the best, after a descent by each of `steps`. A vector pays
    `stiffness` for each pixel that it lies from the first seed.
    """
    samples, weights = np.empty((SIDE, SIDE), np.float32), np.empty((SIDE, SIDE), np.float32)
    count = seeds.shape[1]
    for index in range(len(corners)):
        top = min(max(corners[index, 0], 0), picture.shape[0] - SIDE)
        left = min(max(corners[index, 1], 0), picture.shape[1] - SIDE)
        scale = 1 / (_weigh(picture, known, top, left, samples, weights) + 1e-3)
        best, own, least, moved = found[index], seeds[index], np.inf, False
        for trial in range(count + 4 * len(steps)):
            if trial < count:
                y, x = own[trial, 0], own[trial, 1]
                twin = max(trial - _REMEMBERED, 0)
                while twin < trial and (own[twin, 0] != y or own[twin, 1] != x):
                    twin += 1
                if twin < trial:
                    tried[index, trial] = tried[index, twin]
                    continue
            else:  # up or else down, then left or else right
                step, move = steps[(trial - count) // 4], (trial - count) % 4
                if move % 2 and moved:
                    continue
                y = best[0] + (move == 1) * step - (move == 0) * step
                x = best[1] + (move == 3) * step - (move == 2) * step
            row, down = _split(top + y, 0, reference.shape[0] - SIDE - 1)
            column, across = _split(left + x, 0, reference.shape[1] - SIDE - 1)
            difference = _difference(samples, weights, reference, row, column, down, across) * scale
            if trial < count:
                tried[index, trial] = difference
            total = difference + stiffness * (abs(y - own[0, 0]) + abs(x - own[0, 1]))
            moved = total < least
            if moved:
                best[0], best[1], best[2], least = y, x, difference, total


def _cubic(fraction: Lanes) -> list[Lanes]:
    rest = 1 - fraction
    outer = [fraction * rest * rest * SHARPNESS, fraction * fraction * rest * SHARPNESS]
    ease = fraction * fraction * (3 - 2 * fraction)
    return [outer[0], 1 - ease - outer[1], ease - outer[0], outer[1]]


@codelet(width=SIDE)
def _add(
    source: Memory,
    y: Index,
    x: Index,
    down: Lanes,
    across: Lanes,
    weight: Lanes,
    target: Memory,
    top: Index,
    left: Index,
) -> None:
    source, target = source.at(y - 1, x - 1), target.at(top, left)
    vertical, horizontal = [tap * weight * constant(TAPER) for tap in _cubic(down)], _cubic(across)
    rows = []
    for row in range(SIDE + 3):
        rows.append(sum(source[row, index] * tap for index, tap in enumerate(horizontal)))
        if row >= 3:
            target[row - 3] += (
                sum(rows[index - 4] * tap for index, tap in enumerate(vertical)) * TAPER[row - 3]
            )


@kernel
def blend(
    reference: np.ndarray, corners: np.ndarray, vectors: np.ndarray, weights: np.ndarray, target: np.ndarray
) -> None:
    """Add to each window of `target` the windows of `reference` that its vectors point at, weighted."""
    summed = np.empty(weights.shape[1], np.float32)
    for index in range(len(corners)):
        top = min(max(corners[index, 0], 0), target.shape[0] - SIDE)
        left = min(max(corners[index, 1], 0), target.shape[1] - SIDE)
        own = vectors[index]
        for choice in range(len(own)):
            first = 0
            while first < choice and (own[first, 0] != own[choice, 0] or own[first, 1] != own[choice, 1]):
                first += 1
            summed[choice] = 0
            summed[first] += weights[index, choice]  # the first of equal vectors serves for all
        for choice in range(len(own)):
            if summed[choice] > 0:
                y, down = _split(top + own[choice, 0], 1, reference.shape[0] - SIDE - 2)
                x, across = _split(left + own[choice, 1], 1, reference.shape[1] - SIDE - 2)
                _add(reference, y, x, down, across, summed[choice], target, top, left)
