"""The short-time DFT filter over one tile: 16 pictures, the whole height, and TILE columns.

The 3-D transform runs along t, then y, then x, so that blocks which overlap share the first two
passes. Lanes run along x until the x pass, and along y's frequencies in it. What is transformed back
is the part that shrinkage *removes*; the block means then need not be put back.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from streamvr.kernels.fft import Complex, fft16, irfft, load_pair, rfft, store_pair, windowed
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    codelet,
    fence,
    loop,
    maximum,
    minimum,
    scratch,
    total,
    transpose,
    vectors,
    when,
)
from streamvr.restoration.denoise.blocks import HALF, SIZE, Lattice
from streamvr.window import MARGIN

TILE = 240
BANDS = SIZE // WIDTH  # vectors in a column of 16 frequencies
_PARTS = 2  # real and imaginary
_ZERO = Complex(0.0)

# The share to remove from each of a row of 16 coefficients. It is given their powers in the block to the
# left, in this block and in the block to the right, then the row's part of a table and the block's scale.
Rule = Callable[[list[Memory], Memory, Lanes], Callable[[int], Lanes]]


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
        for piece in loop((output.shape[1] + 2 * overlap) // hop):
            tile.forward_t(pictures, piece)
            strip = piece - overlap // hop
            with when(strip > -1):
                tile.find_means()
                for kt in loop(HALF):
                    tile.forward_y(strip, kt)
                    tile.filter_x(rule, tables.part(kt), ones.part(kt), scales.part(strip).at(left // hop))
                    tile.inverse_y(strip, kt)
                with when(strip > overlap // hop - 1):
                    tile.inverse_t(pictures, strip, carry, output.at(0, 0, left), peak)

    return filter_tile


class _Tile:
    """The passes, and the buffers between them.

    A strip is a row of blocks, a piece is `hop` rows, a group is WIDTH columns, and a band is WIDTH of
    y's frequencies.
    """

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
        self.columns = vectors(BANDS, columns, _PARTS)
        self.removed_columns = vectors(BANDS, columns, _PARTS)
        self.piece_sums = scratch(SIZE // self.hop, columns)
        self.means = scratch(columns)

    def forward_t(self, pictures: list[Memory], piece: Index) -> None:
        """Transform the next `hop` rows along time."""
        slot = piece & (SIZE // self.hop - 1)
        for group in loop(self.groups):
            self.piece_sums[slot, group * WIDTH] = 0.0
        for row in loop(self.hop):
            y = piece * self.hop + row - self.overlap
            for group in loop(self.groups):
                samples = [picture[y, group * WIDTH - self.halo] for picture in pictures]
                self.piece_sums[slot, group * WIDTH] += total(samples)
                for kt, value in enumerate(rfft(windowed(samples, self.analysis))):
                    store_pair(self.rows.part(slot, group, kt, row), value)

    def find_means(self) -> None:
        sums = scratch(TILE + 2 * self.halo)
        for group in loop(self.groups):
            sums[group * WIDTH] = total([self.piece_sums[i, group * WIDTH] for i in range(SIZE // self.hop)])
        for block in loop(self.blocks):
            start = self._first_column(block)
            self.means[block] = total([sums[start + i] for i in range(0, SIZE, WIDTH)]).sum() / SIZE**3

    def forward_y(self, strip: Index, kt: Index) -> None:
        spectrum = vectors(SIZE, _PARTS)
        for group in loop(self.groups):
            for ky, value in self._forward(self._strip(self.rows, strip, group, kt)):
                store_pair(spectrum.part(ky), value)
            for band, part in product(range(BANDS), range(_PARTS)):
                rows = [spectrum[band * WIDTH + i, part] for i in range(WIDTH)]
                for x, column in enumerate(transpose(rows)):
                    self.columns[band, group * WIDTH + x, part] = column
                fence(spectrum)

    def filter_x(self, rule: Rule, table: Memory, ones: Memory, scales: Memory) -> None:
        spectra, powers, last = vectors(2, SIZE, _PARTS), vectors(4, SIZE), self.blocks - 1
        for band in loop(BANDS):
            # Shrinkage lags a block behind the transform, so that it can see both neighbours.
            for ahead in loop(self.blocks + 1):
                with when(ahead < self.blocks):
                    mean = load_pair(ones.part(band)) * self.means.broadcast(ahead)
                    for kx, value in self._forward(self._line(self.columns, band, ahead), mean):
                        store_pair(spectra.part(ahead & 1, kx), value)
                        powers[ahead & 3, kx] = value.power()
                with when(ahead > 0):
                    block = ahead - 1
                    near = [powers.part(i & 3) for i in (abs(block - 1), block, last - abs(last - ahead))]
                    share = rule(near, table.part(band), scales.broadcast(block))
                    line = self._line(self.removed_columns, band, block)
                    self._add_inverse(line, spectra.part(block & 1), share)

    def inverse_y(self, strip: Index, kt: Index) -> None:
        spectrum = vectors(SIZE, _PARTS)
        for group in loop(self.inner_groups):
            for band, part in product(range(BANDS), range(_PARTS)):
                columns = self.removed_columns.part(band).at(self.halo + group * WIDTH)
                for i, row in enumerate(transpose([columns[x, part] for x in range(WIDTH)])):
                    spectrum[band * WIDTH + i, part] = row
                fence(spectrum)
            self._add_inverse(self._strip(self.removed_rows, strip, group, kt), spectrum)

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

    def _line(self, columns: Memory, band: Index, block: Index) -> list[Memory]:
        return [columns.part(band).at(self._first_column(block)).part(x) for x in range(SIZE)]

    def _forward(self, sources: list[Memory], mean: Complex = _ZERO) -> Iterator[tuple[int, Complex]]:
        return fft16(lambda i: (load_pair(sources[i]) - mean) * self.analysis[i])

    def _add_inverse(
        self, targets: list[Memory], spectrum: Memory, share: Callable[[int], Any] = lambda _: 1
    ) -> None:
        """Overlap-add: the last `hop` targets are new, and the others hold earlier blocks' sums."""
        for i, value in fft16(lambda k: load_pair(spectrum.part(k)) * share(k), sign=1):
            value = value * self.synthesis[i]
            store_pair(targets[i], load_pair(targets[i]) + value if i < self.overlap else value)
