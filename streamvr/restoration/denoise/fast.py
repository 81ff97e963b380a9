"""The `fast` preset: sine windows that overlap by half, and shrinkage by the power around a coefficient."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import WIDTH, Lanes, Memory
from streamvr.restoration.denoise.blocks import HALF_OVERLAP, SIZE, block_noise
from streamvr.restoration.denoise.noise import Noise
from streamvr.restoration.denoise.stdft import ShortTimeDft
from streamvr.restoration.denoise.tiles import forward_gain, tile_filter
from streamvr.window import Span

# The evidence for signal is a weighted sum of powers, in units of the noise's variance.
OWN_WEIGHT = 0.081
FREQUENCY_WEIGHT = 0.028  # the next frequency along x, on either side
BLOCK_WEIGHT = 0.056  # the same frequency in the block on either side


def _removed_shares(powers: list[Memory], table: Memory, scale: Lanes) -> Callable[[int], Lanes]:
    """1 / (1 + (evidence / scale)⁴), without a second division."""
    left, own, right = powers
    inverse_variance = table.shaped(SIZE, WIDTH)
    threshold = (scale * scale) * (scale * scale) + 1e-20

    def share(kx: int) -> Lanes:
        beside = own[(kx - 1) % SIZE] + own[(kx + 1) % SIZE]
        power = (
            own[kx]
            + beside * (FREQUENCY_WEIGHT / OWN_WEIGHT)
            + (left[kx] + right[kx]) * (BLOCK_WEIGHT / OWN_WEIGHT)
        )
        evidence = power * inverse_variance[kx]
        squared = evidence * evidence
        return threshold / (threshold + squared * squared)

    return share


_tile = tile_filter(HALF_OVERLAP, _removed_shares)


@kernel
def _filter_tile(*arguments: Any) -> None:
    _tile(*arguments)


class Fast(ShortTimeDft):
    delay = 15
    memory = 60
    lattice = HALF_OVERLAP
    filter_tile = _filter_tile

    def shrinkage(self, plane: int, span: Span[Sequence[Noise]]) -> tuple[np.ndarray, np.ndarray]:
        noise = block_noise(
            [note[plane] for note in span.notes], span.numbers, self.shapes[plane], HALF_OVERLAP
        )
        return OWN_WEIGHT / (noise.variance * forward_gain(HALF_OVERLAP) ** 2), noise.scale
