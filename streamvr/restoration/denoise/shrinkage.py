"""Komatsu and Saito's phase-preserving Bayes shrinkage, fitted to running moments of each frequency."""

import numpy as np

from streamvr.restoration.denoise.blocks import HALF, SIZE, BlockNoise, Lattice
from streamvr.window import MARGIN


class Moments:
    def __init__(self) -> None:
        self.sums = np.zeros((2, HALF, SIZE, SIZE))
        self.count = 0.0
        self._random = np.random.default_rng(0)

    def update(self, ring, slots, noise: BlockNoise, lattice: Lattice) -> None:
        import scipy.fft

        noisy = np.argwhere(noise.scale > 0)
        picks = noisy[self._random.choice(len(noisy), min(len(noisy), 256), replace=False)]
        y, x = (picks * lattice.hop + MARGIN - lattice.overlap).T
        blocks = np.lib.stride_tricks.sliding_window_view(ring, (SIZE, SIZE), (1, 2))[
            slots[None], y[:, None], x[:, None]
        ].astype(np.float32)
        w = lattice.analysis.astype(np.float32)
        blocks = (blocks - blocks.mean((1, 2, 3), keepdims=True)) * (w[:, None, None] * w[:, None] * w)
        p = (
            np.abs(scipy.fft.rfftn(blocks, axes=(2, 3, 1))) ** 2
            / noise.variance.astype(np.float32)
            / noise.scale[tuple(picks.T)][:, None, None, None]
        )
        self.sums = self.sums * 0.9 + [p.sum(0), (p.astype(float) ** 2).sum(0)]
        self.count = self.count * 0.9 + len(p)


def bayes_parameters(m2: np.ndarray, m4: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`c` and `k` of the gain `c / (1 + k·exp(−c·p))`, from the means of `p` and `p²`."""
    signal = np.maximum(m2 - 1, 1e-9)
    sparse = (m2 > 1) & (m4 > 2 * m2**2)
    rho = np.where(sparse, (m4 / 2 - 1 - 2 * signal) / signal, signal)
    return rho / (1 + rho), (1 + rho) * np.maximum(rho / signal - 1, 0)
