"""Estimating the noise of a stream from the frames seen so far."""

import numpy as np
from scipy.fft import dctn

from streamvr.frame import Planes
from streamvr.restoration.denoise.noise import Noise

_PATCHES = 1024
_FINE = np.add.outer(np.arange(8), np.arange(8)) >= 9


class NoiseEstimator:
    """Follows the noise of one stream."""

    def __init__(self, depth: int) -> None:
        self._previous: Planes | None = None
        self._sigmas = np.zeros(0)
        self._count = 0

    def update(self, planes: Planes) -> list[Noise]:
        """The noise in each plane of the next frame."""
        self._count += 1
        if self._count <= 4 or self._count % 4 == 0:
            sigmas = np.array([_sigma(*pair) for pair in zip(planes, self._previous or planes, strict=True)])
            self._sigmas = sigmas if self._count <= 2 else self._sigmas + (sigmas - self._sigmas) / 4
        self._previous = planes
        return [Noise(float(sigma)) for sigma in self._sigmas]


def _sigma(plane: np.ndarray, previous: np.ndarray) -> float:
    if min(plane.shape) < 8:
        return 0.0
    rng = np.random.default_rng(0)
    rows, columns = (rng.integers(0, size - 7, _PATCHES) for size in plane.shape)
    now, before = (
        np.lib.stride_tricks.sliding_window_view(each, (8, 8))[rows, columns].astype(np.float32)
        for each in (plane, previous)
    )
    patches = now if plane is previous else (now - before) * 0.5**0.5
    power = dctn(patches, axes=(1, 2), norm="ortho").reshape(-1, 64)[:, 1:] ** 2
    fine = _FINE.ravel()[1:]
    calm = np.argsort(power[:, ~fine].sum(axis=1))[: _PATCHES // 3]
    return float(power[calm][:, fine].mean() ** 0.5)
