"""Running the short-time DFT filter over a stream."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from streamvr.frame import Planes
from streamvr.kernels.lanes import EXP_OFFSET, EXP_SLOPE, WIDTH, from_bits, maximum
from streamvr.kernels.pool import parallel_map
from streamvr.restoration.denoise import tiles
from streamvr.restoration.denoise.blocks import HALF, SIZE, Lattice, block_noise
from streamvr.restoration.denoise.noise import Noise
from streamvr.restoration.denoise.shrinkage import Moments, bayes_parameters
from streamvr.window import MARGIN, Span, Window


def bayes_rule(spectrum, table, inverse_scale):
    table = table.shaped(SIZE, 3, WIDTH)
    removed = []
    from streamvr.kernels.lanes import where

    for kx, value in enumerate(spectrum):
        odds = from_bits(maximum(table[kx, 1] - table[kx, 2] * (value.power() * inverse_scale), 2**23 * 100))
        removed.append(value * where(inverse_scale > 0, 1 - table[kx, 0] / (1 + odds), 0))
    return removed


def aligned(*shape):
    size = int(np.prod(shape))
    raw = np.zeros(size + 16, np.float32)
    return raw[-raw.ctypes.data // 4 % 16 :][:size].reshape(shape)


class ShortTimeDft:
    lattice: ClassVar[Lattice]
    filter_tile: ClassVar[Any]

    def __init__(self, shapes: Sequence[tuple[int, ...]], depth: int) -> None:
        self._shapes, self._peak = shapes, float(2**depth - 1)
        self._window: Window[Sequence[Noise]] = Window(
            shapes, np.uint8 if depth == 8 else np.uint16, self.lattice.hop
        )
        self._moments = [Moments() for _ in shapes]
        self._ones = tiles.window_spectrum(self.lattice)
        self._carries = []
        for ring in self._window.rings:
            h, w = ring.shape[1] - 2 * MARGIN, ring.shape[2] - 2 * MARGIN
            self._carries.append(
                {
                    left: aligned(h, min(tiles.TILE, w - left) // WIDTH, self.lattice.overlap * WIDTH)
                    for left in range(0, w, tiles.TILE)
                }
            )

    def push(self, planes: Planes, noise: Sequence[Noise]) -> list[Planes]:
        return self._filtered(self._window.push(planes, noise))

    def flush(self) -> list[Planes]:
        pictures = self._filtered(self._window.flush())
        self._moments = [Moments() for _ in self._shapes]
        return pictures

    def _filtered(self, spans: Iterable[Span[Sequence[Noise]]]) -> list[Planes]:
        return [picture for span in spans for picture in self._filter(span)]

    def _filter(self, span):
        jobs, outputs = [], []
        for plane, (ring, shape) in enumerate(zip(self._window.rings, self._shapes)):
            noise = block_noise([note[plane] for note in span.notes], span.numbers, shape, self.lattice)
            moments = self._moments[plane]
            moments.update(ring, span.slots, noise, self.lattice)
            c, k = bayes_parameters(*(moments.sums / max(moments.count, 1)))
            table = np.stack(
                [
                    c,
                    EXP_OFFSET + EXP_SLOPE * np.log(np.clip(k, 1e-9, 1e30)),
                    EXP_SLOPE * c / noise.variance / tiles.forward_gain(self.lattice) ** 2,
                ]
            )
            table = (
                table.reshape(3, HALF, tiles.BANDS, WIDTH, SIZE)
                .transpose(1, 2, 4, 0, 3)
                .reshape(HALF, tiles.BANDS, -1)
                .astype(np.float32, order="C")
            )
            inverse = np.divide(1, noise.scale, out=np.zeros_like(noise.scale), where=noise.scale > 0)
            output = np.empty(
                (self.lattice.hop, ring.shape[1] - 2 * MARGIN, ring.shape[2] - 2 * MARGIN), ring.dtype
            )
            outputs.append(output[: span.finished, : shape[0], : shape[1]])
            for left, carry in self._carries[plane].items():
                jobs.append(
                    (
                        ring,
                        span.slots,
                        table,
                        self._ones,
                        inverse,
                        carry,
                        output,
                        aligned(tiles.workspace_size(self.lattice)),
                        left,
                        carry.shape[1] * WIDTH,
                        self._peak,
                    )
                )
        parallel_map(lambda job: type(self).filter_tile(*job), jobs)
        return list(zip(*outputs))
