"""The short-time DFT filter over one tile: 16 pictures, the whole height, and TILE columns.

The 3-D transform runs along t, then y, then x, so that blocks which overlap share the first two
passes. Lanes run along x until the x pass, and along y's frequencies in it. What is transformed back
is the part that shrinkage *removes*; the block means then need not be put back.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamvr.kernels.fft import Complex, fft, ifft, irfft, load_pair, rfft, store_pair, windowed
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
    total,
    transpose,
    when,
)
from streamvr.restoration.denoise.blocks import HALF, SIZE, Lattice
from streamvr.window import MARGIN

TILE = 240
BANDS = SIZE // WIDTH  # vectors in a column of 16 frequencies
_PARTS = 2  # real and imaginary

# The share to remove from each of a row of 16 coefficients. It is given their powers in the block to the
# left, in this block and in the block to the right, then the row's part of a table and the block's scale.
Rule = Callable[[Memory, Memory, Memory, Memory, Lanes], list[Lanes]]


def halo(lattice: Lattice) -> int:
    """The columns on each side of a tile that its blocks reach, in whole vectors."""
    return -(-lattice.overlap // WIDTH) * WIDTH


def workspace_size(lattice: Lattice) -> int:
    return 2 * SIZE * HALF * _PARTS * (TILE + 2 * halo(lattice))


def table_layout(values: np.ndarray) -> np.ndarray:
    """Arrange values for each (kt, ky, kx, ...) so that a rule finds them at `table[kx, ...]`."""
    rows = values.reshape(HALF, BANDS, WIDTH, SIZE, -1).transpose(0, 1, 3, 4, 2)
    return rows.astype(np.float32, order="C").reshape(HALF, BANDS, -1)


def window_spectrum(lattice: Lattice) -> np.ndarray:
    """What the t and y passes make of a block of ones, in the layout of a column."""
    line = np.fft.fft(lattice.analysis / lattice.analysis[_pivot(lattice)])
    plane = np.outer(line[:HALF], line).reshape(HALF, BANDS, 1, WIDTH)
    return np.concatenate([plane.real, plane.imag], axis=2).astype(np.float32)


def forward_gain(lattice: Lattice) -> float:
    """The factor by which the coefficients that a rule sees exceed the true ones."""
    return float(lattice.analysis[_pivot(lattice)] ** -3)


def _pivot(lattice: Lattice) -> int:
    return int(np.flatnonzero(lattice.analysis)[0])


def tile_filter(lattice: Lattice, rule: Rule) -> Any:
    """The codelet that filters a tile."""

    @codelet
    def filter_tile(
        ring: Memory,
        slots: Memory,
        tables: Memory,
        ones: Memory,
        scales: Memory,
        output: Memory,
        peak: Lanes,
        left: Index,
        carry: Memory,
        workspace: Memory,
    ) -> None:
        pictures = [ring.part(slots.index(t)).at(MARGIN, MARGIN + left) for t in range(SIZE)]
        tile = _Tile(lattice, workspace, carry.shape[1] * WIDTH)
        hop, overlap = lattice.hop, lattice.overlap
        for band in loop((output.shape[1] + 2 * overlap) // hop):
            tile.forward_t(pictures, band)
            strip = band - overlap // hop
            with when(strip > -1):
                tile.find_means(strip)
                for kt in loop(HALF):
                    tile.forward_y(strip, kt)
                    tile.filter_x(rule, tables.part(kt), ones.part(kt), scales.part(strip).at(left // hop))
                    tile.inverse_y(strip, kt)
                with when(strip > overlap // hop - 1):
                    tile.inverse_t(pictures, strip, carry, output.at(0, 0, left), peak)

    return filter_tile


class _Tile:
    """The passes, and the buffers between them. A strip is a row of blocks; a group is WIDTH columns."""

    def __init__(self, lattice: Lattice, workspace: Memory, width: Index) -> None:
        self.hop, self.overlap, self.halo = lattice.hop, lattice.overlap, halo(lattice)
        pivot = lattice.analysis[_pivot(lattice)]
        self.analysis = [float(weight / pivot) for weight in lattice.analysis]
        self.synthesis = [float(weight / lattice.synthesis[0]) for weight in lattice.synthesis]
        self.gain = float(pivot * lattice.synthesis[0] / SIZE) ** 3
        self.inner_groups, self.groups = width // WIDTH, (width + 2 * self.halo) // WIDTH
        self.blocks = (width + self.overlap) // self.hop

        columns = TILE + 2 * self.halo
        rings = workspace.shaped(2, SIZE // self.hop, columns // WIDTH, HALF, self.hop, _PARTS, WIDTH)
        self.rows, self.removed_rows = rings.part(0), rings.part(1)
        self.columns = scratch(BANDS, columns, _PARTS, WIDTH)
        self.removed_columns = scratch(BANDS, columns, _PARTS, WIDTH)
        self.band_sums = scratch(SIZE // self.hop, columns)
        self.means = scratch(columns)

    def forward_t(self, pictures: list[Memory], band: Index) -> None:
        """Transform the next `hop` rows along time."""
        slot = band & (SIZE // self.hop - 1)
        for group in loop(self.groups):
            self.band_sums[slot, group * WIDTH] = 0.0
        for row in loop(self.hop):
            y = band * self.hop + row - self.overlap
            for group in loop(self.groups):
                samples = [picture[y, group * WIDTH - self.halo] for picture in pictures]
                self.band_sums[slot, group * WIDTH] += total(samples)
                for kt, value in enumerate(rfft(windowed(samples, self.analysis))):
                    store_pair(self.rows.part(slot, group, kt, row), value)

    def find_means(self, strip: Index) -> None:
        sums = scratch(TILE + 2 * self.halo)
        for group in loop(self.groups):
            sums[group * WIDTH] = total([self.band_sums[i, group * WIDTH] for i in range(SIZE // self.hop)])
        for block in loop(self.blocks):
            start = self._first_column(block)
            self.means[block] = total([sums[start + i] for i in range(0, SIZE, WIDTH)]).sum() / SIZE**3

    def forward_y(self, strip: Index, kt: Index) -> None:
        for group in loop(self.groups):
            spectrum = fft(
                windowed([load_pair(row) for row in self._strip(self.rows, strip, group, kt)], self.analysis)
            )
            for band in range(BANDS):
                for x, value in enumerate(_transposed(spectrum[band * WIDTH : (band + 1) * WIDTH])):
                    store_pair(self.columns.part(band, group * WIDTH + x), value)

    def filter_x(self, rule: Rule, table: Memory, ones: Memory, scales: Memory) -> None:
        spectra, powers = scratch(2, SIZE, _PARTS, WIDTH), scratch(4, SIZE, WIDTH)
        for band in loop(BANDS):
            # Shrinkage lags a block behind the transform, so that it can see both neighbours.
            for block in loop(self.blocks + 1):
                with when(block < self.blocks):
                    start = self._first_column(block)
                    mean = load_pair(ones.part(band)) * self.means.broadcast(block)
                    line = [load_pair(self.columns.part(band, start + x)) - mean for x in range(SIZE)]
                    for kx, value in enumerate(fft(windowed(line, self.analysis))):
                        store_pair(spectra.part(block & 1, kx), value)
                        powers[block & 3, kx] = value.power()
                with when(block > 0):
                    this = block - 1
                    near = [abs(this - 1), this, self.blocks - 1 - abs(self.blocks - 1 - block)]
                    shares = rule(
                        *(powers.part(each & 3) for each in near), table.part(band), scales.broadcast(this)
                    )
                    removed = ifft([load_pair(spectra.part(this & 1, kx)) * shares[kx] for kx in range(SIZE)])
                    start = self._first_column(this)
                    self._overlap_add(
                        [self.removed_columns.part(band, start + x) for x in range(SIZE)], removed
                    )

    def inverse_y(self, strip: Index, kt: Index) -> None:
        for group in loop(self.inner_groups):
            spectrum = []
            for band in range(BANDS):
                columns = self.removed_columns.part(band).at(self.halo + group * WIDTH)
                spectrum += _transposed([load_pair(columns.part(x)) for x in range(WIDTH)])
            self._overlap_add(self._strip(self.removed_rows, strip, group, kt), ifft(spectrum))

    def inverse_t(
        self, pictures: list[Memory], strip: Index, carry: Memory, output: Memory, peak: Lanes
    ) -> None:
        """Finish the strip's first `hop` rows of the first `hop` pictures, and carry the later ones."""
        rows = self.removed_rows.part(strip & (SIZE // self.hop - 1))
        for row in loop(self.hop):
            y = strip * self.hop + row - self.overlap
            for group in loop(self.inner_groups):
                x, earlier = group * WIDTH, carry.part(y, group).shaped(self.overlap, WIDTH)
                line = irfft([load_pair(rows.part(group, kt, row)) for kt in range(HALF)])
                for t, removed in enumerate(windowed(line, self.synthesis)):
                    total = earlier[t] + removed if t < self.overlap else removed
                    if t < self.hop:
                        output[t, y, x] = minimum(maximum(pictures[t][y, x] - total * self.gain, 0), peak)
                    else:
                        earlier[t - self.hop] = total

    def _first_column(self, block: Index) -> Index:
        return block * self.hop + self.halo - self.overlap

    def _strip(self, ring: Memory, strip: Index, group: Index, kt: Index) -> list[Memory]:
        slots = [(strip + i) & (SIZE // self.hop - 1) for i in range(SIZE // self.hop)]
        return [ring.part(slots[y // self.hop], group, kt, y % self.hop) for y in range(SIZE)]

    def _overlap_add(self, targets: list[Memory], values: list[Complex]) -> None:
        for i, (target, value) in enumerate(zip(targets, windowed(values, self.synthesis), strict=True)):
            store_pair(target, load_pair(target) + value if i < self.overlap else value)


def _transposed(rows: Sequence[Complex]) -> list[Complex]:
    return list(map(Complex, transpose([row.real for row in rows]), transpose([row.imag for row in rows])))
