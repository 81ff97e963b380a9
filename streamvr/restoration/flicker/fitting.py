"""Telling flicker from real changes of light.

`changes[t]` is the change of log brightness from frame `t` to the next, with a column for each band of rows.
"""

from functools import lru_cache

import numpy as np

_LEAST = 0.01  # an amplitude below this does not show
_MOST = 0.5  # and a light that swings more than this is meant to
_FEWEST_CHANGES = 8
_FREQUENCIES = 256  # are tried, up to half the frame rate
_FEWEST_CYCLES = 1.5
_WAVES = 3  # a lamp's harmonics, or those of other lamps
_FEWEST_SWINGS = 4
_BANDING = 0.2  # bands that differ by less than this share of the wave are taken to be alike


def flicker_at(changes: np.ndarray, frame: int) -> np.ndarray | None:
    """The log gain that flicker gave each band of this frame, or None if there is no flicker."""
    if len(changes) < _FEWEST_CHANGES:
        return None
    changes = _without_steps(changes)
    if np.ptp(changes.cumsum(axis=0), axis=0).mean() < _LEAST:
        return None
    parts: list[np.ndarray] = []
    while len(parts) < _WAVES and (wave := _beat(changes, _LEAST / (1 + len(parts)))) is not None:
        changes = changes - np.diff(wave, axis=0)
        parts.append(wave[frame])
    if (swing := _pumping(np.median(changes, axis=1), frame)) is not None:
        parts.append(np.full(changes.shape[1], swing))
    return np.sum(parts, axis=0) if parts else None


def _without_steps(changes: np.ndarray) -> np.ndarray:
    """A change that is far larger than the usual ones is real: a lamp is switched, or a beacon flashes."""
    sizes = np.abs(changes).mean(axis=1)
    ranked = np.sort(sizes)
    limit = min(4 * ranked[len(ranked) // 2], 2 * ranked[len(ranked) * 9 // 10 - 1])
    return changes * (sizes <= limit)[:, None]


def _beat(changes: np.ndarray, least: float) -> np.ndarray | None:
    """A lamp beats with the shutter as a sine wave in time, whose phase may differ from band to band."""
    count = len(changes)
    changes = changes - changes.mean(axis=0)  # a fade
    frequency = _strongest_frequency(changes)
    phases = frequency * np.arange(count + 1)
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    slopes = np.diff(waves, axis=0)
    slopes -= slopes.mean(axis=0)
    weights = np.linalg.solve(slopes.T @ slopes + 1e-3 * np.eye(2), slopes.T @ changes)
    unexplained = np.square(changes - slopes @ weights).sum() / max(np.square(changes).sum(), 1e-12)
    common = np.median(weights, axis=1, keepdims=True)
    if np.square(weights - common).mean() < _BANDING**2 * np.square(common).mean():
        weights = np.broadcast_to(common, weights.shape)
    wave = waves @ weights
    # What sways in the picture makes a wave too, but only in some of the bands.
    amplitudes = np.sort(wave.std(axis=0)) * 2**0.5
    weak, strong = amplitudes[len(amplitudes) // 4], amplitudes[len(amplitudes) * 3 // 4]
    evident = unexplained < min(count / 60, 0.5)  # a short series fits some wave by chance
    return wave if evident and max(least, strong / 3) < weak < _MOST else None


def _strongest_frequency(changes: np.ndarray) -> float:
    """In radians a frame: that of the wave which fits best, by least squares."""
    frequencies, bases = _bases(len(changes))
    fitted = np.square(bases @ changes[:, ::3].astype(np.float32)).reshape(len(frequencies), -1).sum(axis=1)
    best = int(fitted.argmax())
    if not 0 < best < len(fitted) - 1:
        return float(frequencies[best])
    before, peak, after = fitted[best - 1 : best + 2]
    shift = (before - after) / min(2 * (before - 2 * peak + after), -1e-12)
    return float(frequencies[best] + shift * (frequencies[1] - frequencies[0]))


@lru_cache(maxsize=4)
def _bases(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and for each two orthonormal rows that span its waves, less their means."""
    frequencies = np.linspace(2 * np.pi * _FEWEST_CYCLES / count, np.pi - 0.1 / count, _FREQUENCIES)
    phases = np.outer(frequencies, np.arange(count) - (count - 1) / 2)  # so that the two are orthogonal
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, count)
    waves -= waves.mean(axis=1, keepdims=True)
    return frequencies, (waves / np.linalg.norm(waves, axis=1, keepdims=True)).astype(np.float32)


def _pumping(changes: np.ndarray, frame: int) -> float | None:
    """How far this frame is off the trend, if the whole picture's brightness keeps swinging around it."""
    levels = np.concatenate([[0], changes.cumsum()])
    turns = _turns(levels - np.linspace(0, levels[-1], len(levels)))
    turns = sorted(sorted(turns, key=lambda turn: abs(turn - frame))[: 3 * _FEWEST_SWINGS])
    if len(turns) < _FEWEST_SWINGS:
        return None
    gaps = np.diff(turns)
    period = 2 * gaps.mean()
    # A camera that is turned about also changes its exposure, but at no steady pace.
    if gaps.max() > 1.5 * gaps.min() + 6 or not turns[0] - period <= frame <= turns[-1] + period:
        return None
    ages = np.arange(len(levels)) - frame
    reach = max(2 * period, 16)
    weights = np.cos(np.pi / 2 * np.clip(ages / reach, -1, 1))
    trend = np.polyfit(ages, levels, 1, w=weights)[1]
    amplitude = float(np.median(np.abs(np.diff(levels[turns])))) / 2
    return float(np.clip(levels[frame] - trend, -2 * amplitude, 2 * amplitude)) if amplitude < _MOST else None


def _turns(levels: np.ndarray) -> list[int]:
    """The peaks and troughs from which the brightness came back by a visible amount."""
    turns: list[int] = []
    values, low, high, rising = levels.tolist(), 0, 0, None
    for index, value in enumerate(values):
        low, high = index if value < values[low] else low, index if value > values[high] else high
        if rising is not False and values[high] - value > 3 * _LEAST:
            turns, low, rising = [*turns, high], index, False
        elif rising is not True and value - values[low] > 3 * _LEAST:
            turns, high, rising = [*turns, low], index, True
    return turns[1:]  # the first may be no more than the start of the series
