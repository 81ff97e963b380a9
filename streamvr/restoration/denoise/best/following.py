"""The kernel of the guided pass: 8×8×16 blocks that follow the motion, each in a lane of its own.

A block is cut from each picture at a whole-pixel position. The fraction that is left becomes a phase
ramp on its 2-D spectrum, which aligns the pictures without blurring them or colouring their noise.
"""

import math
from collections.abc import Sequence
from typing import Any

from streamvr.kernels.fft import Complex, fft, fft16, ifft, irfft, load_pair, rfft, store_pair, windowed
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    codelet,
    constant,
    fence,
    loop,
    maximum,
    minimum,
    rough_log,
    scratch,
    total,
    transpose,
    vectors,
    where,
)
from streamvr.restoration.denoise.best import network, paths
from streamvr.restoration.denoise.best.network import HIDDEN, INPUTS, OUTPUTS, OWN_INPUTS, SIDE
from streamvr.restoration.denoise.shared.blocks import sine_window
from streamvr.temporal.window import LENGTH

BATCH = min(WIDTH, SIDE)  # blocks that are filtered at once
_HALF = SIDE // 2 + 1
_LINES = _HALF * SIDE  # a line is the 16 coefficients of one spatial frequency, at kx * SIDE + ky
WORKSPACE_SIZE = _LINES * LENGTH * BATCH * (4 + 3)

_SPACE, _TIME = sine_window(SIDE), sine_window(LENGTH)
FORWARD_GAIN = float(1 / (_SPACE[0] ** 2 * _TIME[0]))  # the windows are scaled to begin with 1
_RESIDUAL, _PILOT, _NOISY = range(3)
_Y, _X = range(2)


@codelet(width=BATCH)
def _correct_batches(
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
        batch = _Batch(workspace, corners.part(index), fractions.part(index))
        mean = batch.anchor_mean(pilot.part(slots.index(paths.ANCHOR)))
        for t in loop(LENGTH):
            batch.forward_x(noisy.part(slots.index(t)), pilot.part(slots.index(t)), mean, t)
            batch.forward_y(t)
        block_inputs = batch.forward_t(inverse_variance.shaped(_LINES, LENGTH), inverse_scales[index])
        units = weights.shaped(HIDDEN, INPUTS + OUTPUTS, BATCH)
        weight = batch.correct(units, frequencies.shaped(_LINES, LENGTH, 2), block_inputs)
        weight = where(inverse_scales[index] > 0, weight, 0)
        for t in loop(LENGTH):
            batch.inverse_y(t)
            batch.inverse_x(sums.part(slots.index(t)), weight, t)


@kernel
def correct_batches(*arguments: Any) -> None:
    """Add the blocks' weighted corrections of the pilot, and their weights, to `sums`."""
    _correct_batches(*arguments)


class _Batch:
    """A block lies at `corners[t, axis, lane]` plus `fractions[t, axis, lane]`."""

    def __init__(self, workspace: Memory, corners: Memory, fractions: Memory) -> None:
        self.corners, self.fractions = corners.shaped(LENGTH, 2, BATCH), fractions.shaped(LENGTH, 2, BATCH)
        self.spectra = workspace.shaped(LENGTH, _HALF, SIDE, 2, 2, BATCH)  # t, kx, ky, signal, part
        self.lines = workspace.shaped(LENGTH, _LINES, 2, 2, BATCH)  # the same
        self.powers = workspace.at(_LINES * LENGTH * BATCH * 4).shaped(_LINES, 3, LENGTH, BATCH)
        self.rows = vectors(2, _HALF, SIDE, 2)  # signal, kx, y, part
        self.ramps = vectors(2, _HALF, 2)  # axis, frequency, part
        self.time_taper, self.row_taper = _table(_TIME.tolist()), _table(_SPACE.tolist())

    def anchor_mean(self, picture: Memory) -> Lanes:
        running = vectors()
        running[0] = 0.0
        for y in loop(SIDE):
            running[0] += total(self._row(picture, paths.ANCHOR, y))
        return running[0] / SIDE**2

    def forward_x(self, noisy: Memory, pilot: Memory, mean: Lanes, t: Index) -> None:
        self._make_ramps(t)
        for y in loop(SIDE):
            guide = self._row(pilot, t, y)
            residual = [sample - guess for sample, guess in zip(self._row(noisy, t, y), guide, strict=True)]
            for signal, row in ((_PILOT, [guess - mean for guess in guide]), (_RESIDUAL, residual)):
                for kx, value in enumerate(rfft(windowed(row, _SPACE / _SPACE[0]))):
                    store_pair(self.rows.part(signal, kx, y), value * self._ramp(_X, kx))

    def forward_y(self, t: Index) -> None:
        for signal in loop(2):
            for kx in loop(_HALF):
                column = [load_pair(self.rows.part(signal, kx, y)) for y in range(SIDE)]
                for ky, value in enumerate(fft(windowed(column, _SPACE / _SPACE[0]))):
                    store_pair(self.spectra.part(t, kx, ky, signal), value * self._ramp(_Y, ky))

    def forward_t(self, inverse_variance: Memory, inverse_scale: Lanes) -> list[Lanes]:
        """Finish the transforms, find the powers, and return the network's inputs for the whole block."""
        running = vectors(2)
        running[0] = running[1] = 0.0
        for line in loop(_LINES):
            for signal in loop(2):
                self._transform_line(line, signal, _TIME / _TIME[0], sign=-1)
            for kt in range(LENGTH):
                residual, pilot = (load_pair(self.lines.part(kt, line, signal)) for signal in range(2))
                unit = inverse_variance.broadcast(line, kt) * inverse_scale
                powers = [value.power() * unit for value in (residual, pilot, residual + pilot)]
                for each, power in enumerate(powers):
                    self.powers[line, each, kt] = power
                running[0] += powers[_RESIDUAL]
                running[1] += minimum(powers[_PILOT], network.PILOT_CEILING)
        return [_log(running[i] / (_LINES * LENGTH)) for i in range(2)]

    def correct(self, weights: Memory, frequencies: Memory, block_inputs: list[Lanes]) -> Lanes:
        """Put the corrections, transformed back along time, in the residual's place. Return the weight."""
        biases, inputs, squares = vectors(HIDDEN), vectors(LENGTH, OWN_INPUTS), vectors()
        squares[0] = 0.0
        for line in loop(_LINES):
            powers = self.powers.part(line)
            shared = [_log(total([powers[s, kt] for kt in range(LENGTH)]) / LENGTH) for s in (_NOISY, _PILOT)]
            fence(biases)  # or LLVM loads every weight and power at once, only to spill them
            shared += [*block_inputs, frequencies.broadcast(line, 0, 1)]
            for unit in range(HIDDEN):
                biases[unit] = _dot(weights[unit, INPUTS - 1], weights.part(unit).at(OWN_INPUTS), shared)
            fence(biases)
            self._own_inputs(line, frequencies.part(line), inputs)
            for kt in loop(LENGTH):
                gain, pilot_gain = _network(weights, biases, inputs.part(kt))
                residual, pilot = (self.lines.part(kt, line, signal) for signal in range(2))
                pilot_gain = pilot_gain / (1 + powers[_PILOT, kt])
                store_pair(residual, load_pair(residual) * gain + load_pair(pilot) * pilot_gain)
                squares[0] += gain * gain
            self._transform_line(line, _RESIDUAL, [1] * LENGTH, sign=1)
        mean_square = squares[0] / (_LINES * LENGTH)
        return network.WEIGHT_FLOOR / (network.WEIGHT_FLOOR + mean_square)

    def inverse_y(self, t: Index) -> None:
        self._make_ramps(t)
        for kx in loop(_HALF):
            column = [load_pair(self.spectra.part(t, kx, ky, _RESIDUAL)) for ky in range(SIDE)]
            for y, value in enumerate(ifft(self._unramped(_Y, column))):
                store_pair(self.rows.part(0, kx, y), value)

    def inverse_x(self, sums: Memory, weight: Lanes, t: Index) -> None:
        row_weight = vectors()
        for y in loop(SIDE):
            taper = self.time_taper.broadcast(t) * self.row_taper.broadcast(y)
            row = irfft(self._unramped(_X, [load_pair(self.rows.part(0, kx, y)) for kx in range(_HALF)]))
            row_weight[0] = weight * taper * taper
            for x in range(0, SIDE, BATCH):
                window = _SPACE[x : x + BATCH]
                synthesis = constant(window / (FORWARD_GAIN * SIDE**2 * LENGTH))
                weighted = [Lanes((value * (weight * taper)).value) for value in row[x : x + BATCH]]
                for lane, values in enumerate(transpose(weighted)):
                    top, left = self._corner(t, lane)
                    sums[top + y, 0, left + x] += values * synthesis
                    sums[top + y, 1, left + x] += row_weight.broadcast(lane) * constant(window**2)

    def _corner(self, t: Index | int, lane: int) -> tuple[Index, Index]:
        return self.corners.index(t, _Y, lane), self.corners.index(t, _X, lane)

    def _row(self, picture: Memory, t: Index | int, y: Index) -> list[Lanes]:
        starts = [picture.at(*self._corner(t, lane)) for lane in range(BATCH)]
        return [value for x in range(0, SIDE, BATCH) for value in transpose([each[y, x] for each in starts])]

    def _transform_line(self, line: Index, signal: Index | int, window: Any, sign: int) -> None:
        pairs = [self.lines.part(t, line, signal) for t in range(LENGTH)]
        for k, value in fft16(lambda t: load_pair(pairs[t]) * float(window[t]), sign):
            store_pair(pairs[k], value)

    def _own_inputs(self, line: Index, frequencies: Memory, inputs: Memory) -> None:
        """Among the nearest frequencies, t and y wrap around and x reflects."""
        kx, ky, last = line // SIDE, line % SIDE, _HALF - 1
        lines = [kx * SIDE + ((ky + step) & (SIDE - 1)) for step in (1, SIDE - 1)]
        lines += [other * SIDE + ky for other in (abs(kx - 1), last - abs(last - 1 - kx))]
        for kt in loop(LENGTH):
            around = [(each, kt) for each in lines]
            around += [(line, (kt + step) & (LENGTH - 1)) for step in (1, LENGTH - 1)]
            powers = [self.powers[line, signal, kt] for signal in (_NOISY, _PILOT, _RESIDUAL)]
            powers += [total([self.powers[at, s, k] for at, k in around]) / 6 for s in (_NOISY, _PILOT)]
            for i, value in enumerate([*map(_log, powers), frequencies.broadcast(kt, 0)]):
                inputs[kt, i] = value

    def _make_ramps(self, t: Index) -> None:
        for axis in (_Y, _X):
            angle = self.fractions[t, axis] * (2 * math.pi / SIDE)  # so small that three terms will do
            square = angle * angle
            cosine, sinc = 1 - square * (1 / 2 - square / 24), 1 - square * (1 / 6 - square / 120)
            turn = ramp = Complex(cosine, angle * sinc)
            for k in range(1, _HALF):
                store_pair(self.ramps.part(axis, k), ramp)
                ramp = ramp * turn

    def _ramp(self, axis: int, k: int) -> Complex:
        if k >= _HALF:
            return self._ramp(axis, SIDE - k).conjugate()
        return load_pair(self.ramps.part(axis, k)) if k else Complex(1.0)

    def _unramped(self, axis: int, spectrum: list[Complex]) -> list[Complex]:
        return [value * self._ramp(axis, k).conjugate() for k, value in enumerate(spectrum)]


def _table(values: Sequence[float]) -> Memory:
    table = scratch(len(values))
    for start in range(0, len(values), BATCH):
        table[start] = constant(values[start : start + BATCH])
    return table


def _log(power: Lanes) -> Lanes:
    return rough_log(power + network.POWER_FLOOR)


def _dot(start: Lanes, weights: Memory, inputs: list[Lanes]) -> Lanes:
    return sum((weights[i] * value for i, value in enumerate(inputs)), start)


def _network(weights: Memory, biases: Memory, inputs: Memory) -> list[Lanes]:
    """One input at a time, so that the sums stay in registers and none waits for another."""
    fence(inputs)
    sums = [biases[unit] for unit in range(HIDDEN)]
    for i in range(OWN_INPUTS):
        sums = [each + inputs[i] * weights[unit, i] for unit, each in enumerate(sums)]
        fence(inputs)
    active = [maximum(each, 0) for each in sums]
    terms = ([each * weights[unit, INPUTS + i] for unit, each in enumerate(active)] for i in range(OUTPUTS))
    return [sum(rest, first) for first, *rest in terms]
