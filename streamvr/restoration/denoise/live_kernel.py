"""The live preset's short-time DFT, with one block in each lane.

A group of WIDTH blocks that lie side by side walks down a band, half a block at a time. Each row is
transformed once and serves the two blocks that overlap there, on the way in and on the way out.
"""

from collections.abc import Sequence

import numpy as np

from streamvr.kernels.canvas import MARGIN, WHITE
from streamvr.kernels.fft import Complex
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
    shuffle,
    when,
)
from streamvr.kernels.odd_fft import odd_fft, odd_ifft, odd_irfft, odd_rfft
from streamvr.restoration.denoise.live_rule import (
    HOP,
    LOWEST,
    SIZE,
    WINDOW,
    Expectation,
    Weights,
    expectation,
    restore,
)

BAND = 128  # the most rows in one call
GROUP = WIDTH * HOP  # the columns that a group finishes

# The block in each lane, in the order that the cheapest shuffles give.
_BLOCKS = [lane % HOP * (WIDTH // HOP) + lane // HOP for lane in range(WIDTH)]
_WINDOW = [weight / WINDOW[0] for weight in WINDOW]  # a first weight of 1 is free
_GAIN = WINDOW[0] ** 2  # what makes up for that, in two dimensions


@kernel
def filter_band(
    current: np.ndarray,
    predicted: np.ndarray,
    result: np.ndarray,
    precision: np.ndarray,
    doubt: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Filter the first rows of three canvases. Block (i, j) is centred on row i × HOP and column j × HOP.

    `doubt` has an element for each block, and is updated. `precision` has one for each HOP×HOP
    square, from above and left of the first block's centre: 1 / the noise variance of a coefficient.
    """
    _filter_band(current, predicted, result, precision, doubt, weights)


@codelet
def _filter_band(
    current: Memory, predicted: Memory, result: Memory, precision: Memory, doubt: Memory, weights: Memory
) -> None:
    halves = scratch(2, 2, HOP, HOP, 2, WIDTH)  # upper or lower, picture or prediction, frequency, row
    spectra = scratch(HOP, SIZE, 5, WIDTH)  # the prediction, the difference from it, and that one's power
    pending, finished = (scratch(HOP, HOP, 2, WIDTH) for _ in range(2))  # frequency, row
    overhang = scratch(BAND, HOP, WIDTH)  # the right halves of the group before
    total = scratch(WIDTH)
    weights = weights.shaped(HOP, SIZE, len(Weights._fields))
    for group in loop(doubt.shape[1] // WIDTH):
        for step in loop(doubt.shape[0] + 1):
            y, x = step * HOP + (MARGIN - HOP), group * GROUP + (MARGIN - HOP)
            upper, lower = halves.part(1 - (step & 1)), halves.part(step & 1)
            for row in loop(HOP):
                for picture, canvas in enumerate((current, predicted)):
                    _transform_row(canvas.at(y + row, x), lower.part(picture), row)
            with when(step > 0):
                place = (step - 1, group * WIDTH)
                _transform_columns(upper, lower, weights, spectra, total)
                lowest = spectra[0, LOWEST[0], 4] + spectra[0, LOWEST[1], 4]
                block = expectation(total[0], lowest, doubt[place], _precision(precision.at(*place)), maximum)
                _restore_columns(spectra, block, weights, pending, finished, total)
                doubt[place] = total[0] / (SIZE * HOP)
            with when(step > 1):
                for row in loop(HOP):
                    carried = overhang.part((step - 2) * HOP + row)
                    _finish_row(finished, row, carried, result.at(y - HOP + row, x))


def _transform_row(samples: Memory, half: Memory, row: Index) -> None:
    samples.prefetch(0, 2 * GROUP)
    left = _quarters_transposed([samples[0, i * WIDTH] for i in range(HOP)])
    beyond, picks = samples[0, GROUP], [_BLOCKS.index((block + 1) % WIDTH) for block in _BLOCKS]
    right = [shuffle(left[i], beyond, [*picks[:-1], WIDTH + i]) for i in range(HOP)]
    for frequency, value in enumerate(odd_rfft(_windowed(left + right))):
        _put(half.part(frequency, row), value)


def _transform_columns(upper: Memory, lower: Memory, weights: Memory, spectra: Memory, total: Memory) -> None:
    total[0] = 0
    for across in loop(HOP):
        new, old = (
            [_get(half.part(picture, across, row)) for half in (upper, lower) for row in range(HOP)]
            for picture in range(2)
        )
        for down, value in enumerate(odd_fft(_windowed(old))):
            _put(spectra.part(across, down), value)
        changes = []
        for down, value in enumerate(odd_fft(_windowed([a - b for a, b in zip(new, old, strict=True)]))):
            _put(spectra.part(across, down).at(2), value)
            changes.append(value.power() * weights.broadcast(across, down, 0))
            spectra[across, down, 4] = changes[-1]
        total[0] += sum(changes)


def _precision(squares: Memory) -> Lanes:
    """A block takes the mean of its four squares, so one square without noise protects it."""
    mean = (squares[0, 0] + squares[0, 1] + squares[1, 0] + squares[1, 1]) * (_GAIN**2 / 4)
    return shuffle(mean, mean, _BLOCKS)


def _restore_columns(
    spectra: Memory, block: Expectation, weights: Memory, pending: Memory, finished: Memory, total: Memory
) -> None:
    total[0] = 0
    for across in loop(HOP):
        restored, gains = [], []
        for down in range(SIZE):
            own = Weights(*(weights.broadcast(across, down, i) for i in range(len(Weights._fields))))
            parts = spectra.part(across, down)
            value, gain = restore(_get(parts), _get(parts.at(2)), parts[4], block, own)
            restored.append(value)
            gains.append(gain)
        total[0] += sum(gains)
        rows = _windowed(odd_ifft(restored))
        for row in range(HOP):
            _put(finished.part(across, row), _get(pending.part(across, row)) + rows[row])
            _put(pending.part(across, row), rows[HOP + row])


def _finish_row(finished: Memory, row: Index, overhang: Memory, result: Memory) -> None:
    result.prefetch(0, 2 * GROUP)
    values = _windowed(odd_irfft([_get(finished.part(across, row)) for across in range(HOP)]))
    picks = [WIDTH - 1, *(WIDTH + _BLOCKS.index(block - 1) for block in _BLOCKS[1:])]
    sums = []
    for i in range(HOP):
        right = Lanes(values[HOP + i].value)
        sums.append((shuffle(overhang[i], right, picks) + values[i]) * (_GAIN**2 / (SIZE * HOP)))
        overhang[i] = right
    for i, samples in enumerate(_quarters_transposed(sums)):
        result[0, i * WIDTH] = minimum(maximum(samples, 0), WHITE)


def _quarters_transposed(vectors: list[Lanes]) -> list[Lanes]:
    """Transpose each 4×4 square of four vectors: from samples in a row to one block a lane, or back."""
    low = [lane // 4 * 4 + lane % 4 // 2 + lane % 2 * WIDTH for lane in range(WIDTH)]
    for _ in range(2):
        vectors = [
            shuffle(vectors[i], vectors[i + 2], [p + half for p in low]) for i in (0, 1) for half in (0, 2)
        ]
    return vectors


def _windowed(values: Sequence[Lanes | Complex]) -> list:
    return [value * weight for value, weight in zip(values, _WINDOW, strict=True)]


def _get(pair: Memory) -> Complex:
    return Complex(pair[0], pair[1])


def _put(pair: Memory, value: Complex) -> None:
    pair[0], pair[1] = value.real, value.imag
