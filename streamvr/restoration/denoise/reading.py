"""Telling noise from picture in a sample of patches."""

from typing import NamedTuple

import numpy as np

from streamvr.restoration.denoise.patches import FREQUENCIES, Patches

BRIGHTNESSES = 16  # equal bins from black to white

_RADIUS = np.hypot(*np.indices((FREQUENCIES, FREQUENCIES))).ravel()
_BAND = np.digitize(_RADIUS, [1.5, 2.5, 4, 6, 8])  # rings of frequencies, from coarse to fine
_MEMBERS = np.equal.outer(_BAND, np.arange(6)) & (_RADIUS > 0)[:, None]
_BAND_MEAN = (_MEMBERS / _MEMBERS.sum(axis=0)).astype(np.float32)
_BAND_SHARE = _MEMBERS.sum(axis=0) / _MEMBERS.sum()
FINE = np.array([0, 0, 0.05, 0.15, 0.35, 0.45])  # weights for the bands that hold least of the picture
_COARSE = np.array([0.2, 0.4, 0.4, 0, 0, 0])

_FEWEST = 8  # patches
_CALM = 1.7  # times the 15th centile: nearly all patches of pure noise lie below this
_PLAINEST = 0.4  # the share of the calm patches from which a band is read
_PLAIN = 4.0  # a plain patch's picture has at most this many times the power of its change
_MISSED = 2.5  # a change that is so much coarser than usual is motion that was not followed
_TINY = 1e-6


class Reading(NamedTuple):
    power: np.ndarray  # the variance at each frequency, at the usual brightness
    curve: np.ndarray  # a factor on it for each brightness
    support: np.ndarray  # the number of patches behind each factor


def bands(power: np.ndarray) -> np.ndarray:
    """The mean of spectra over each ring of frequencies."""
    return np.einsum("...f,fb->...b", power.reshape(*power.shape[:-2], FREQUENCIES**2), _BAND_MEAN)


def read_noise(patches: Patches, brightness: np.ndarray) -> Reading | None:
    """The noise in patches whose bins are `brightness`, or None if they are too few."""
    if len(brightness) < _FEWEST:
        return None
    change, picture = bands(patches.change), bands(patches.picture)
    usual = np.quantile(change, 0.25, axis=0) + _TINY
    weights = (FINE + _BAND_SHARE / 4) * np.minimum(
        usual, usual @ _BAND_SHARE
    )  # bands without noise say nothing
    weights /= weights.sum() * usual
    levels = change @ weights
    missed = change / usual @ _COARSE > _MISSED * levels
    plain = (picture @ weights < _PLAIN * levels) & ~missed
    curve, support = _curve(levels[plain], brightness[plain])
    curve /= np.median(curve[brightness])
    factors = curve[brightness]

    scores = change / usual @ _BAND_SHARE / factors
    calm = np.flatnonzero(scores <= _CALM * np.quantile(scores, 0.15))
    # Errors of motion grow with detail, so each band is read where the picture has least of it.
    # That favours no draw of the noise, unless the picture is all that there is to read.
    count = len(calm) if patches.picture is patches.change else max(int(len(calm) * _PLAINEST), _FEWEST)
    chosen = calm[np.argsort(picture[calm] / factors[calm, None], axis=0)[:count]][:, _BAND]
    power = patches.change.reshape(len(change), -1)[chosen, np.arange(_BAND.size)] / factors[chosen]
    power = power.mean(axis=0).reshape(FREQUENCIES, FREQUENCIES)
    power[0, 0] = max(power[0, 1], power[1, 0])
    return Reading(power, curve, support)


def _curve(levels: np.ndarray, brightness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    support = np.bincount(brightness, minlength=BRIGHTNESSES)
    support[support < _FEWEST] = 0
    known = np.flatnonzero(support)
    if not known.size:
        return np.ones(BRIGHTNESSES), support
    lower = [np.sort(levels[brightness == each])[support[each] // 3] for each in known]
    return np.interp(np.arange(BRIGHTNESSES), known, lower) + _TINY, support
