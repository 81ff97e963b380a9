"""Power spectra of a sample of patches: of what changed since an earlier frame, and of what stayed."""

from typing import NamedTuple

import numpy as np

SIZE = 16
FREQUENCIES = SIZE // 2 + 1  # on each axis, with those of opposite sign folded together

_TAPS = np.arange(SIZE, dtype=np.float32) + 0.5
_ANGLES = (2 * np.pi * np.fft.fftfreq(SIZE)).astype(np.float32)


class Patches(NamedTuple):
    """Spectra are [patch, y frequency, x frequency], scaled so that white noise gives its variance."""

    change: np.ndarray  # noise, and what the motion fails to explain
    picture: np.ndarray  # the picture, and noise that is independent of the noise in `change`
    centres: np.ndarray  # (y, x) of each


def sample_patches(
    plane: np.ndarray, earlier: np.ndarray | None, motion: np.ndarray, count: int, random: np.random.Generator
) -> Patches:
    """Up to `count` patches that can hold noise. `motion` is a grid of (dy, dx) that spans the plane.

    With no `earlier` frame, both spectra are the patch's own.
    """
    last = np.array(plane.shape) - SIZE
    corners = random.integers(0, last + 1, (min(count, plane.size // 128), 2))
    now = _cut(plane, corners)
    alive = _varies(now - (now[:, :1, :1] if earlier is None else _cut(earlier, corners)))
    corners, now = corners[alive], now[alive]
    centres = corners + SIZE // 2
    spectra = _spectra(now, np.zeros(corners.shape, np.float32))
    if earlier is None:
        power = _power(spectra)
        return Patches(power, power, centres)
    places = corners + motion[tuple((centres * motion.shape[:2] // plane.shape).T)]
    nearest = np.rint(places).astype(int).clip(0, last)
    before = _spectra(_cut(earlier, nearest), (places - nearest).clip(-0.5, 0.5).astype(np.float32))
    return Patches(_power(spectra - before) / 2, _power(spectra + before) / 2, centres)


def _cut(plane: np.ndarray, corners: np.ndarray) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(plane, (SIZE, SIZE))[tuple(corners.T)].astype(np.float32)


def _varies(differences: np.ndarray) -> np.ndarray:
    """False where a whole row or column is zero, as in a bar, a caption or a clipped area."""
    nonzero = differences != 0
    return nonzero.any(axis=1).all(axis=1) & nonzero.any(axis=2).all(axis=1)


def _spectra(patches: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The window and the phases take up the shifts. Interpolating would smooth the noise."""
    down, across = (np.sin((_TAPS - shift[:, None]) * np.float32(np.pi / SIZE)) for shift in shifts.T)
    window = down[:, :, None] * across[:, None]
    windowed = patches * window
    windowed -= window * (windowed.sum(axis=(1, 2)) / window.sum(axis=(1, 2)))[:, None, None]
    down, across = (np.exp(1j * _ANGLES * shift[:, None]) for shift in shifts.T)
    return np.fft.rfft2(windowed) * down[:, :, None] * across[:, None, :FREQUENCIES]


def _folded_power(spectra: np.ndarray) -> np.ndarray:
    power = spectra.real**2 + spectra.imag**2
    return (power[:, :FREQUENCIES] + power[:, -np.arange(FREQUENCIES)]) / 2


def _power(spectra: np.ndarray) -> np.ndarray:
    return _folded_power(spectra) / _WHITE


_IMPULSES = np.eye(SIZE**2, dtype=np.float32).reshape(-1, SIZE, SIZE)
_WHITE = _folded_power(_spectra(_IMPULSES, np.zeros((SIZE**2, 2), np.float32))).sum(axis=0)
_WHITE[0, 0] = np.inf  # the mean is taken out
