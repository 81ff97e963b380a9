"""Counting an encoder's error as noise."""

import numpy as np

from streamvr.restoration.denoise.noise import Noise

_ERROR_PER_STEP = 0.12  # the part of the error that smoothing can remove; the rest is detail that was lost


def with_coding_error(noise: Noise, step: float) -> Noise:
    """`noise` plus the white, even error of a quantiser whose `step` is in the plane's levels."""
    error = (_ERROR_PER_STEP * step) ** 2
    variance = noise.sigma**2 + error
    if error <= 0.01 * variance:
        return noise
    share = np.float32(error / variance)
    spectrum, local = (
        None if part is None else part + (1 - part) * share for part in (noise.spectrum, noise.local)
    )
    return Noise(variance**0.5, spectrum, local)
