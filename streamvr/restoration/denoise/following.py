"""The kernel of a guided pass: blocks that follow the motion, each in a lane of its own.

A block is cut from each picture at a whole-pixel position. The fraction that is left becomes a phase
ramp on its 2-D spectrum, which aligns the pictures without blurring them or colouring their noise.
"""

import math
from typing import Any

from streamvr.kernels.fft import Complex, fft, ifft, irfft, load_pair, rfft, store_pair, windowed
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    codelet,
    constant,
    loop,
    maximum,
    minimum,
    rough_log,
    scratch,
    total,
    transpose,
    where,
)
from streamvr.restoration.denoise.blocks import sine_window
from streamvr.restoration.denoise.network import (
    HIDDEN,
    INPUTS,
    OUTPUTS,
    OWN_INPUTS,
    PILOT_CEILING,
    POWER_FLOOR,
    WEIGHT_FLOOR,
)
from streamvr.restoration.denoise.paths import ANCHOR
from streamvr.window import LENGTH

BATCH = min(WIDTH, 8)  # blocks that are filtered at once
_RESIDUAL, _PILOT, _NOISY = range(3)


def workspace_size(size: int) -> int:
    lines = (size // 2 + 1) * size
    return LENGTH * BATCH * (4 * (lines + 1) + 3 * lines)


def forward_gain(size: int) -> float:
    """The factor by which the kernel's coefficients exceed the true ones."""
    return float(1 / (sine_window(size)[0] ** 2 * sine_window(LENGTH)[0]))


def batch_filter(size: int) -> Any:
    """The codelet that adds the weighted corrections of batches of blocks, and the weights, to `sums`."""

    @codelet(width=BATCH)
    def filter_batches(
        noisy: Memory,
        pilot: Memory,
        sums: Memory,
        slots: Memory,
        inverse_variance: Memory,
        frequencies: Memory,
        weights: Memory,
        corners: Memory,
        fractions: Memory,
        inverse_scales: Memory,
        workspace: Memory,
    ) -> None:
        for index in loop(corners.shape[0]):
            batch = _Batch(size, workspace, corners.part(index), fractions.part(index))
            mean = batch.anchor_mean(pilot.part(slots.index(ANCHOR)))
            for t in loop(LENGTH):
                batch.forward_xy(noisy.part(slots.index(t)), pilot.part(slots.index(t)), mean, t)
            block_inputs = batch.forward_t(inverse_variance, inverse_scales[index])
            weight = batch.correct(weights.shaped(HIDDEN, INPUTS + OUTPUTS, BATCH), frequencies, block_inputs)
            weight = where(inverse_scales[index] > 0, weight, 0)
            for t in loop(LENGTH):
                batch.inverse_xy(sums.part(slots.index(t)), weight, t)

    return filter_batches


class _Batch:
    """A block lies at `corners[t, axis, lane]` plus `fractions[t, axis, lane]`.

    A line is the 16 coefficients of one spatial frequency, at `kx * size + ky`.
    """

    def __init__(self, size: int, workspace: Memory, corners: Memory, fractions: Memory) -> None:
        self.size, self.half, self.lines = size, size // 2 + 1, (size // 2 + 1) * size
        self.corners, self.fractions = corners.shaped(LENGTH, 2, BATCH), fractions.shaped(LENGTH, 2, BATCH)
        self.window, self.time_window = (w / w[0] for w in (sine_window(size), sine_window(LENGTH)))
        # One spare line in each picture keeps the 16 of them in different cache sets.
        self.spectra = workspace.shaped(LENGTH, self.lines + 1, 2, 2, BATCH)  # t, line, signal, part
        self.powers = self.spectra.part(LENGTH).shaped(self.lines, 3, LENGTH, BATCH)
        self.rows = scratch(2, self.half, size, 2, BATCH)  # signal, kx, y, part
        self.ramps = scratch(2, self.half, 2, BATCH)  # axis, frequency, part

    def anchor_mean(self, picture: Memory) -> Lanes:
        running = scratch(BATCH)
        running[0] = 0.0
        for y in loop(self.size):
            running[0] += total(_across(self._cut(picture, ANCHOR, y)))
        return running[0] / self.size**2

    def forward_xy(self, noisy: Memory, pilot: Memory, mean: Lanes, t: Index) -> None:
        self._make_ramps(t)
        for y in loop(self.size):
            guide = _across(self._cut(pilot, t, y))
            residual = [a - b for a, b in zip(_across(self._cut(noisy, t, y)), guide, strict=True)]
            for signal, row in ((_PILOT, [sample - mean for sample in guide]), (_RESIDUAL, residual)):
                for kx, value in enumerate(rfft(windowed(row, self.window))):
                    store_pair(self.rows.part(signal, kx, y), value * self._ramp(1, kx))
        for signal in loop(2):
            for kx in loop(self.half):
                column = [load_pair(self.rows.part(signal, kx, y)) for y in range(self.size)]
                for ky, value in enumerate(fft(windowed(column, self.window))):
                    store_pair(
                        self.spectra.at(0, ky).part(t, kx * self.size, signal), value * self._ramp(0, ky)
                    )

    def forward_t(self, inverse_variance: Memory, inverse_scale: Lanes) -> list[Lanes]:
        """Finish the transforms, find the powers, and return the network's inputs for the whole block."""
        running = scratch(2, BATCH)
        running[0] = running[1] = 0.0
        for line in loop(self.lines):
            for signal in loop(2):
                pairs = [self.spectra.part(t, line, signal) for t in range(LENGTH)]
                for pair, value in zip(
                    pairs, fft(windowed(map(load_pair, pairs), self.time_window)), strict=True
                ):
                    store_pair(pair, value)
            for kt in loop(LENGTH):
                residual, pilot = (load_pair(self.spectra.part(kt, line, signal)) for signal in range(2))
                unit = inverse_variance.broadcast(line, kt) * inverse_scale
                powers = [value.power() * unit for value in (residual, pilot, residual + pilot)]
                for signal, power in enumerate(powers):
                    self.powers[line, signal, kt] = power
                running[0] += powers[_RESIDUAL]
                running[1] += minimum(powers[_PILOT], PILOT_CEILING)
        return [_log(running[i] / (self.lines * LENGTH)) for i in range(2)]

    def correct(self, weights: Memory, frequencies: Memory, block_inputs: list[Lanes]) -> Lanes:
        """Put the corrections, transformed back along time, in the residual's place. Return the weight."""
        biases, squares = scratch(HIDDEN, BATCH), scratch(BATCH)
        squares[0] = 0.0
        for line in loop(self.lines):
            powers, beside = self.powers.part(line), self._lines_beside(line)
            shared = [_log(total([powers[s, kt] for kt in range(LENGTH)]) / LENGTH) for s in (_NOISY, _PILOT)]
            shared += [*block_inputs, frequencies.broadcast(line, 0, 1)]
            for unit in range(HIDDEN):
                biases[unit] = _dot(weights[unit, INPUTS - 1], weights.part(unit).at(OWN_INPUTS), shared)
            for kt in loop(LENGTH):
                inputs = [_log(powers[signal, kt]) for signal in (_NOISY, _PILOT, _RESIDUAL)]
                for signal in (_NOISY, _PILOT):
                    around = [powers[signal, (kt + step) & (LENGTH - 1)] for step in (1, LENGTH - 1)]
                    inputs.append(_log(total(around + [other[signal, kt] for other in beside]) / 6))
                gain, pilot_gain = _network(weights, biases, [*inputs, frequencies.broadcast(line, kt, 0)])
                residual, pilot = (self.spectra.part(kt, line, signal) for signal in range(2))
                pilot_gain = pilot_gain / (1 + powers[_PILOT, kt])
                store_pair(residual, load_pair(residual) * gain + load_pair(pilot) * pilot_gain)
                squares[0] += gain * gain
            pairs = [self.spectra.part(t, line, _RESIDUAL) for t in range(LENGTH)]
            for pair, value in zip(pairs, ifft([load_pair(pair) for pair in pairs]), strict=True):
                store_pair(pair, value)
        return WEIGHT_FLOOR / (WEIGHT_FLOOR + squares[0] / (self.lines * LENGTH))

    def inverse_xy(self, sums: Memory, weight: Lanes, t: Index) -> None:
        self._make_ramps(t)
        for kx in loop(self.half):
            column = [
                load_pair(self.spectra.at(0, ky).part(t, kx * self.size, _RESIDUAL))
                for ky in range(self.size)
            ]
            for y, value in enumerate(
                ifft([value * self._ramp(0, ky).conjugate() for ky, value in enumerate(column)])
            ):
                store_pair(self.rows.part(0, kx, y), value)
        window = sine_window(self.size)
        along_t, along_y = (_table(each) for each in (sine_window(LENGTH), window))
        row_weight = scratch(BATCH)
        for y in loop(self.size):
            taper = along_t.broadcast(t) * along_y.broadcast(y)
            row = irfft(
                [
                    load_pair(self.rows.part(0, kx, y)) * self._ramp(1, kx).conjugate()
                    for kx in range(self.half)
                ]
            )
            factor = Lanes((weight * taper / (forward_gain(self.size) * self.size**2 * LENGTH)).value)
            row_weight[0] = weight * taper * taper
            for x in range(0, self.size, BATCH):
                piece = window[x : x + BATCH]
                for lane, values in enumerate(transpose([value * factor for value in row[x : x + BATCH]])):
                    target = sums.at(
                        self.corners.index(t, 0, lane) + y, 0, self.corners.index(t, 1, lane) + x
                    )
                    target[0, 0] += values * constant(list(piece))
                    target[0, 1] += row_weight.broadcast(lane) * constant(list(piece**2))

    def _cut(self, picture: Memory, t: Index | int, y: Index) -> list[list[Lanes]]:
        starts = [
            picture.at(self.corners.index(t, 0, lane) + y, self.corners.index(t, 1, lane))
            for lane in range(BATCH)
        ]
        return [[start[0, x] for start in starts] for x in range(0, self.size, BATCH)]

    def _make_ramps(self, t: Index) -> None:
        for axis in range(2):
            angle = self.fractions[t, axis] * (2 * math.pi / self.size)  # so small that three terms will do
            square = angle * angle
            turn = ramp = Complex(
                1 - square * (1 / 2 - square / 24), angle * (1 - square * (1 / 6 - square / 120))
            )
            for k in range(1, self.half):
                store_pair(self.ramps.part(axis, k), ramp)
                ramp = ramp * turn

    def _ramp(self, axis: int, k: int) -> Complex:
        if k == 0:
            return Complex(1.0)
        if k < self.half:
            return load_pair(self.ramps.part(axis, k))
        return load_pair(self.ramps.part(axis, self.size - k)).conjugate()

    def _lines_beside(self, line: Index) -> list[Memory]:
        """The powers at the four nearest spatial frequencies: y wraps around, and x reflects."""
        kx, ky, last = line // self.size, line % self.size, self.half - 1
        lines = [kx * self.size + ((ky + step) & (self.size - 1)) for step in (1, self.size - 1)]
        lines += [other * self.size + ky for other in (abs(kx - 1), last - abs(last - 1 - kx))]
        return [self.powers.part(each) for each in lines]


def _across(pieces: list[list[Lanes]]) -> list[Lanes]:
    """From pieces of each block's row, to each sample of all the blocks."""
    return [sample for piece in pieces for sample in transpose(piece)]


def _table(values: Any) -> Memory:
    table = scratch(len(values))
    for start in range(0, len(values), BATCH):
        table[start] = constant(list(values[start : start + BATCH]))
    return table


def _log(power: Lanes) -> Lanes:
    return rough_log(power + POWER_FLOOR)


def _dot(start: Lanes, weights: Memory, inputs: list[Lanes]) -> Lanes:
    return sum((weights[i] * value for i, value in enumerate(inputs)), start)


def _network(weights: Memory, biases: Memory, inputs: list[Lanes]) -> list[Lanes]:
    outputs: list[Any] = [0.0] * OUTPUTS
    for unit in range(HIDDEN):
        active = maximum(_dot(biases[unit], weights.part(unit), inputs), 0)
        outputs = [output + active * weights[unit, INPUTS + i] for i, output in enumerate(outputs)]
    return outputs
