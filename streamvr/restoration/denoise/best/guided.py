"""The guided pass: it improves a pilot estimate, with blocks that follow the motion."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from streamvr.frame import Planes
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import WIDTH, Lanes, Memory, aligned_empty, codelet, loop, maximum, minimum
from streamvr.kernels.pool import parallel_map, run_jobs
from streamvr.restoration.denoise.best import following, network
from streamvr.restoration.denoise.best.grid import Band, BlockGrid, waves
from streamvr.restoration.denoise.best.paths import Motion
from streamvr.restoration.denoise.shared.blocks import (
    HALF_OVERLAP,
    SIZE,
    BlockNoise,
    block_noise,
    keep_noiseless,
)
from streamvr.restoration.denoise.shared.noise import Noise
from streamvr.temporal.window import LENGTH, MARGIN, Span, Window, padded_shape


@dataclass(frozen=True, eq=False)
class Guide:
    """What a pass knows of a picture besides its samples."""

    noise: Sequence[Noise]
    motion: Motion


class GuidedPass:
    def __init__(self, shapes: Sequence[tuple[int, ...]], depth: int) -> None:
        self._window: Window[Guide] = Window([*shapes, *shapes], depth, LENGTH // 2)
        rings = self._window.rings  # the noisy planes, then the pilot's
        self._planes = [
            _Plane(rings[i], rings[len(shapes) + i], BlockGrid(shape, shapes[0]), depth)
            for i, shape in enumerate(shapes)
        ]

    def push(self, noisy: Planes, pilot: Planes, guide: Guide) -> list[Planes]:
        return self._filtered(self._window.push((*noisy, *pilot), guide))

    def flush(self) -> list[Planes]:
        pictures = self._filtered(self._window.flush())
        for plane in self._planes:
            plane.restart()
        return pictures

    def _filtered(self, spans: Iterable[Span[Guide]]) -> list[Planes]:
        pictures: list[Planes] = []
        for span in spans:
            noises = zip(*(note.noise for note in span.notes), strict=True)
            planes = list(zip(self._planes, noises, strict=False))
            # The planes' waves run together, since one alone has too few bands to keep the cores busy.
            for jobs in zip_longest(*(plane.corrections(span, own) for plane, own in planes), fillvalue=[]):
                run_jobs(chain(*jobs))
            pictures += zip(*(plane.finished(span, own) for plane, own in planes), strict=True)
        return pictures


class _Plane:
    def __init__(self, noisy: np.ndarray, pilot: np.ndarray, grid: BlockGrid, depth: int) -> None:
        self._noisy, self._pilot, self._grid, self._peak = noisy, pilot, grid, 2.0**depth - 1
        self.restart()

    def restart(self) -> None:
        # For each row of each picture in the ring: its weighted corrections, then the weights.
        self._sums = np.zeros((LENGTH, self._noisy.shape[1], 2, self._noisy.shape[2]), np.float32)

    def corrections(self, span: Span[Guide], noises: Sequence[Noise]) -> list[list[Callable[[], None]]]:
        """The jobs of each wave."""
        noise = block_noise(noises, span.numbers, self._grid.shape, HALF_OVERLAP)
        tables = kernel_tables(coefficient_variance(noise))
        bands = self._grid.bands(span.numbers, [note.motion for note in span.notes], noise.scale)
        shared = (self._noisy, self._pilot, self._sums, span.slots, tables)
        return [[partial(correct, *shared, band) for band in wave] for wave in waves(bands)]

    def finished(self, span: Span[Guide], noises: Sequence[Noise]) -> list[np.ndarray]:
        return parallel_map(lambda t: self._finished(span.slots[t], noises[t]), range(span.finished))

    def _finished(self, slot: int, noise: Noise) -> np.ndarray:
        height, width = self._grid.shape
        output = np.empty(padded_shape((height, width)), self._noisy.dtype)
        _finish(self._pilot[slot], self._sums[slot], output, self._peak)
        self._sums[slot] = 0
        keep_noiseless(output[:height, :width], self._noisy[slot, MARGIN:, MARGIN:], noise)
        return output[:height, :width]


def correct(
    noisy: np.ndarray,
    pilot: np.ndarray,
    sums: np.ndarray,
    slots: np.ndarray,
    tables: Sequence[np.ndarray],
    band: Band,
) -> None:
    """Add what a band's blocks find to `sums`."""
    blocks, workspace = (
        (band.corners, band.fractions, band.inverse_scales),
        aligned_empty(following.WORKSPACE_SIZE),
    )
    following.correct_batches(noisy, pilot, sums, slots, *tables, *blocks, workspace)


def kernel_tables(variance: np.ndarray) -> list[np.ndarray]:
    """The noise at each (kt, ky, kx), the frequencies and the network, as the kernel reads them."""
    weights = aligned_empty(network.HIDDEN, network.INPUTS + network.OUTPUTS, following.BATCH)
    weights[:] = network.load_weights()[..., None]
    frequencies = np.moveaxis(network.frequency_inputs(), 0, -1)
    return [_by_line(1 / (variance * following.FORWARD_GAIN**2)), _by_line(frequencies), weights]


def coefficient_variance(noise: BlockNoise) -> np.ndarray:
    """The noise at each (kt, ky, kx) of the smaller blocks, with half of the kx in place of kt's."""
    negated = -np.arange(SIZE) % SIZE
    whole = np.concatenate([noise.variance, noise.variance[-2:0:-1, negated][..., negated]])
    step = SIZE // network.SIDE
    return whole[:, ::step, : SIZE // 2 + 1 : step] / step**2


def _by_line(values: np.ndarray) -> np.ndarray:
    """From (kt, ky, kx, ...) to the kernel's (line, kt, ...)."""
    return values.swapaxes(0, 2).reshape(-1, LENGTH, *values.shape[3:]).astype(np.float32, order="C")


@codelet
def _add_corrections(pilot: Memory, sums: Memory, output: Memory, peak: Lanes) -> None:
    for y in loop(output.shape[0]):
        for group in loop(output.shape[1] // WIDTH):
            row, x = MARGIN + y, MARGIN + group * WIDTH
            value = pilot[row, x] + sums[row, 0, x] / (sums[row, 1, x] + network.PILOT_WEIGHT)
            output[y, group * WIDTH] = minimum(maximum(value, 0), peak)


@kernel
def _finish(*arguments: Any) -> None:
    _add_corrections(*arguments)
