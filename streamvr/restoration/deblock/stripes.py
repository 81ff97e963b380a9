"""The network of network.py in vector code, for a stripe of a plane. Lanes run along a row of blocks."""

from collections.abc import Sequence

import numpy as np

from streamvr.kernels.canvas import MARGIN, WHITE
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    aligned_empty,
    anywhere,
    codelet,
    constant,
    fence,
    loop,
    maximum,
    minimum,
    pick,
    rough_log,
    shuffle,
    total,
    transpose,
    vectors,
    where,
)
from streamvr.restoration.deblock import network
from streamvr.restoration.deblock.network import BLOCK, HALF, HIDDEN, REFERENCES, Setting, Weights

_LEVEL = 256  # a canvas's samples to an 8-bit level
_PICTURES = 1 + REFERENCES
_WIDTH = max(WIDTH, BLOCK)
_ABREAST = _WIDTH // BLOCK  # blocks in a vector
_FEATURES = _PICTURES + 3  # of a coefficient
_UNROLLED = 8  # hidden units that are summed side by side, so that no addition waits for another
_AHEAD = 64  # samples. The blocks span too many rows for the processor to fetch ahead by itself.


def tables(weights: Weights, setting: Setting) -> tuple[np.ndarray, ...]:
    """The weights as `filter_stripe` takes them. Frequencies are transposed, as its DCT leaves them."""
    features = network.frequency_features(setting.matrix)
    biases = np.stack([part @ features for part in np.hsplit(weights.frequency, 2)])
    biases += (weights.picture @ setting.facts)[:, None]
    arrays = (
        np.tile(biases.reshape(2, HIDDEN, BLOCK, BLOCK).transpose(0, 3, 1, 2), _ABREAST),
        np.hstack([weights.coefficient, weights.gains])[..., None].repeat(_WIDTH, -1),
        np.tile(weights.block.T.reshape(-1, HIDDEN // BLOCK, BLOCK), _ABREAST),
        weights.offset,
        np.tile(1 / (setting.matrix.reshape(BLOCK, BLOCK).T * _LEVEL), _ABREAST),
    )
    aligned = tuple(aligned_empty(*array.shape) for array in arrays)
    for copy, array in zip(aligned, arrays, strict=True):
        copy[:] = array
    return aligned


@kernel
def filter_stripe(
    pictures: np.ndarray,
    steps: np.ndarray,
    tables: tuple[np.ndarray, ...],
    first: int,
    last: int,
    target: np.ndarray,
) -> None:
    """Filter the rows of blocks from `first` up to `last` of a stack of canvases, into another canvas."""
    biases, units, block_weights, offset, scales = tables
    columns = steps.shape[1] - 1
    changes = np.zeros(((last - first + 1) * BLOCK, (columns + _ABREAST) * BLOCK), np.float32)
    step, chosen = np.empty(_WIDTH, np.float32), np.empty(BLOCK, np.int64)
    for row in range(first, last + 1):
        for grid in range(row == last, 2):
            inset = HALF * (1 - grid)
            y, top = MARGIN - HALF + inset + row * BLOCK, inset + (row - first) * BLOCK
            bias = biases[grid]
            for column in range(0, columns + grid, _ABREAST):
                left = inset + column * BLOCK
                x = MARGIN - HALF + left
                for lane in range(_WIDTH):
                    step[lane] = steps[row, min(column + lane // BLOCK, columns)]
                _block(
                    pictures,
                    y,
                    x,
                    step,
                    bias,
                    units,
                    block_weights,
                    offset,
                    scales,
                    chosen,
                    changes,
                    top,
                    left,
                )
    _apply(pictures, changes, target, first * BLOCK, (last - first) * BLOCK, columns)


def _dct(samples: Sequence[Lanes], factors: np.ndarray = network.DCT) -> list[Lanes]:
    """The even frequencies are a DCT of half the length."""
    if not (half := len(samples) // 2):
        return [samples[0] * float(factors[0, 0])]
    sums, differences = ([samples[n] + samples[-1 - n] * sign for n in range(half)] for sign in (1, -1))
    even, odd = _dct(sums, factors[::2, :half]), [_dot(differences, row[:half]) for row in factors[1::2]]
    return [value for pair in zip(even, odd, strict=True) for value in pair]


def _inverse_dct(values: Sequence[Lanes], factors: np.ndarray = network.DCT) -> list[Lanes]:
    if not (half := len(values) // 2):
        return [values[0] * float(factors[0, 0])]
    even = _inverse_dct(values[::2], factors[::2, :half])
    odd = [_dot(values[1::2], factors[1::2, n]) for n in range(half)]
    return [even[n] + odd[n] for n in range(half)] + [even[n] - odd[n] for n in reversed(range(half))]


def _dot(values: Sequence[Lanes], factors: np.ndarray) -> Lanes:
    first, *rest = (value * float(factor) for value, factor in zip(values, factors, strict=True))
    return sum(rest, first)


def _log(power: Lanes) -> Lanes:
    return rough_log(power + network.FLOOR) * network.LOG_SCALE + network.LOG_OFFSET


@codelet(width=_WIDTH)
def _block(
    pictures: Memory,
    y: Index,
    x: Index,
    steps: Memory,
    biases: Memory,
    units: Memory,
    block_weights: Memory,
    offset: Memory,
    scales: Memory,
    chosen: Memory,
    changes: Memory,
    top: Index,
    left: Index,
) -> None:
    values, step = _transform(pictures.at(0, y, x)), steps[0]
    measured, powers, joint, totals = _measure(values, scales.shaped(BLOCK, _WIDTH), step)

    features = [_log(each.sum(BLOCK) / BLOCK**2) for each in totals] + [_log(step * step / 32**2)]
    shared, block_weights = vectors(HIDDEN), block_weights.shaped(len(features), HIDDEN // BLOCK, _WIDTH)
    for part in range(HIDDEN // BLOCK):
        sums = total([feature * block_weights[index, part] for index, feature in enumerate(features)])
        for unit in range(BLOCK):
            shared[part * BLOCK + unit] = shuffle(
                sums, sums, [lane // BLOCK * BLOCK + unit for lane in range(_WIDTH)]
            )

    # The columns that matter are listed first: a branch for each would often be foreseen wrongly.
    change, inputs = vectors(BLOCK), vectors(BLOCK, _FEATURES)
    count: Index | int = 0
    for column in range(BLOCK):
        change[column] = 0.0
        chosen.set_index(count, column)
        count = pick(anywhere(joint[column] > network.NEGLIGIBLE), 1, 0) + count
    for place in loop(count):
        k = chosen.index(place)
        z = [measured[picture, k] for picture in range(_PICTURES)]
        for index, feature in enumerate(_coefficient_features(z, powers.at(k))):
            inputs[place, index] = feature
    biases = biases.shaped(BLOCK, HIDDEN, _WIDTH)
    for place in loop(count):
        k = chosen.index(place)
        gains = _gains(inputs.part(place), biases.part(k), shared, units, offset)
        change[k] = total([gain * values[picture, k] for picture, gain in enumerate(gains)])
        if _ABREAST > 1:  # it may matter in the other block alone
            change[k] = where(where(joint[k] > network.NEGLIGIBLE, 1, 0).sum(BLOCK) > 0, change[k], 0)

    target = changes.at(top, left)
    for n, row in enumerate(_inverse_dct(transpose(_inverse_dct([change[i] for i in range(BLOCK)])))):
        target[n] += row * constant(network.WINDOW[n].tolist() * _ABREAST)


def _transform(blocks: Memory) -> Memory:
    """The DCT of each picture's block, as [picture, horizontal frequency]."""
    values = vectors(_PICTURES, BLOCK)
    for picture in loop(_PICTURES):
        for y in range(BLOCK):
            blocks.prefetch(picture, y, _AHEAD)
        for k, column in enumerate(_dct(transpose(_dct([blocks[picture, y] for y in range(BLOCK)])))):
            values[picture, k] = column
    return values


def _measure(values: Memory, scales: Memory, step: Lanes) -> tuple[Memory, Memory, Memory, list[Lanes]]:
    """Make the references' `values` differences.

    Gives all in steps, the first's powers, the powers of all together, and each picture's total.
    """
    # The powers have a row of zeros on either side, for the neighbours of the first and last rows.
    measured, powers, joint = vectors(_PICTURES, BLOCK), vectors(BLOCK + 2), vectors(BLOCK)
    powers[0] = powers[BLOCK + 1] = 0.0
    totals, inverse_step = [constant(0.0)] * _PICTURES, 1 / step
    for k in range(BLOCK):
        own, scale, squares = values[0, k], scales[k] * inverse_step, []
        first = own if k else own * constant(([0] + [1] * 7) * _ABREAST)
        for picture in range(_PICTURES):
            value = values[picture, k] - own if picture else first
            values[picture, k], measured[picture, k] = value, (z := value * scale)
            squares.append(z * z)
        powers[k + 1], joint[k] = squares[0], total(squares)
        totals = [each + square for each, square in zip(totals, squares, strict=True)]
        fence(measured)
    return measured, powers, joint, totals


def _coefficient_features(z: Sequence[Lanes], powers: Memory) -> list[Lanes]:
    mean, spread, zero = z[0] + sum(z[1:]) / _PICTURES, z[1] - z[2], constant(0.0)
    picks = (
        [lane + by if 0 <= lane % BLOCK + by < BLOCK else _WIDTH for lane in range(_WIDTH)] for by in (-1, 1)
    )
    sideways = sum(shuffle(powers[1], zero, each) for each in picks)
    beside = (powers[0] + powers[2] + sideways) / 4
    return [_log(power) for power in (*(each * each for each in (*z, mean, spread)), beside)]


def _gains(inputs: Memory, biases: Memory, shared: Memory, units: Memory, offset: Memory) -> list[Lanes]:
    units = units.shaped(HIDDEN, _FEATURES + _PICTURES, _WIDTH)
    gains = [offset.broadcast(picture) for picture in range(_PICTURES)]
    for first in range(0, HIDDEN, _UNROLLED):
        hidden = {unit: biases[unit] + shared[unit] for unit in range(first, first + _UNROLLED)}
        for index in range(_FEATURES):
            fence(inputs)
            hidden = {unit: each + inputs[index] * units[unit, index] for unit, each in hidden.items()}
        for unit, each in hidden.items():
            gains = [gain + maximum(each, 0) * units[unit, _FEATURES + i] for i, gain in enumerate(gains)]
    return [minimum(maximum(gain, -1), 1) for gain in gains]


@codelet(width=BLOCK)
def _apply(
    pictures: Memory, changes: Memory, target: Memory, top: Index, height: Index, columns: Index
) -> None:
    source, target = pictures.part(0).at(MARGIN + top, MARGIN), target.at(MARGIN + top, MARGIN)
    for y in loop(height):
        for column in loop(columns):
            x = column * BLOCK
            target[y, x] = minimum(maximum(source[y, x] + changes[y + HALF, x + HALF], 0), WHITE)
