"""How the live preset weighs a new picture against its prediction, in each coefficient of a block.

The formulas work on Lanes and on NumPy arrays alike. Their constants were fitted for PSNR on real clips.
"""

from typing import Any, NamedTuple

import numpy as np

SIZE = 8  # a block's side
HOP = SIZE // 2  # the step from block to block, and the number of horizontal frequencies
WINDOW = [float(np.sin(np.pi * (i + 0.5) / SIZE)) for i in range(SIZE)]
WINDOW_POWER = HOP * HOP  # the variance of a coefficient of unit white noise
LOWEST = (0, SIZE - 1)  # at the first horizontal frequency, the two coefficients that hold a block's mean
NO_PAST = 1e4  # the doubt at the start of a shot

# Powers of the change from the prediction, in noise variances, that noise alone seldom exceeds.
_QUIET_BLOCK = 2.08
_QUIET_MEAN = 3.0
# What adds to the error that is expected of the prediction.
_FROM_MEAN = 0.1
_FROM_PAST = 0.82
_FROM_UNREST = 0.4
_FROM_CHANGE = 0.56
_FROM_LARGE_CHANGE = 0.02
_LEAST_ERROR = 0.002
_ERROR_SLOPE = 0.8  # low frequencies are expected to change most
# What counts as evidence of detail.
_FROM_BLEND = 0.03
_FROM_PREDICTION = 0.65

_LEAST_SPECTRUM = 0.05
_LINGERING = 0.3  # how much of the noise that lasts from frame to frame is shrunk in each


class Weights(NamedTuple):
    """What depends on a coefficient's frequency."""

    prediction: Any  # on the power of the prediction
    change: Any  # on the power of the difference: 1 / the variance of the noise that is new in each frame
    error: Any
    blend: Any
    fresh: Any  # the noise left in a blend is `fresh` × its gain + `lasting`
    lasting: Any


class Expectation(NamedTuple):
    """The error of a block's prediction, in noise variances, as a polynomial in a coefficient's change."""

    error: Any
    per_change: Any
    per_squared_change: Any


def expectation(change: Any, mean_change: Any, doubt: Any, precision: Any, maximum: Any) -> Expectation:
    """`change` sums the weighted power of a block's differences, and `mean_change` that of the LOWEST two.

    `doubt` is the block's mean gain in the frame before: the share of noise that its prediction holds.
    """
    unrest = maximum(change * precision * (1 / (SIZE * HOP)) - _QUIET_BLOCK, 0)
    unrest = unrest + maximum(mean_change * precision * 0.5 - _QUIET_MEAN, 0) * _FROM_MEAN
    return Expectation(
        doubt * _FROM_PAST + unrest * _FROM_UNREST + _LEAST_ERROR,
        unrest * (precision * _FROM_CHANGE),
        precision * (precision * _FROM_LARGE_CHANGE),
    )


def kalman_gain(change: Any, block: Expectation, weights: Weights) -> Any:
    """How far a coefficient moves from its prediction towards the new picture."""
    error = block.error * weights.error + change * (block.per_change + change * block.per_squared_change)
    return error / (error + 1)


def shrinkage(blend: Any, prediction: Any, gain: Any, precision: Any, variance: Any, weights: Weights) -> Any:
    """The factor that removes the noise left in a blend, from its power and the prediction's weighted one."""
    detail = blend * (blend * (precision * weights.blend)) + prediction
    left = gain * weights.fresh + weights.lasting
    return detail / (detail + left * left * variance)


def weight_table(spectrum: np.ndarray | None) -> np.ndarray:
    """The Weights for noise of a spectrum, indexed by horizontal frequency, vertical frequency and field."""
    total, new = (np.ones((HOP, SIZE)),) * 2 if spectrum is None else _variances(spectrum)
    across, down = np.ogrid[0.5:HOP, 0.5:SIZE]
    frequency = np.hypot(across, np.minimum(down, SIZE - down)) / SIZE
    lasting = _LINGERING * (1 - new / total)
    fresh = 1 - lasting
    fresh[0, LOWEST], lasting[0, LOWEST] = 1e-3, 0  # brightness is never shrunk
    error = (0.3 / frequency) ** _ERROR_SLOPE
    weights = Weights(_FROM_PREDICTION / total, 1 / new, error, _FROM_BLEND / total**2, fresh, lasting)
    return np.stack(weights, axis=-1).astype(np.float32)


def _variances(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The noise in each coefficient: all of it, and the part that differs from the frames before."""
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(len(spectrum)))
    passed = np.abs((1 - turns) / (1 - 0.7 * turns)) ** 2  # by a difference from a running mean
    over_time = np.stack([np.ones(len(spectrum)) / len(spectrum), passed / passed.sum()])
    # How much of each of the spectrum's frequencies a coefficient takes in through the window.
    offsets = (np.arange(SIZE)[:, None] + 0.5) / SIZE - np.fft.fftfreq(spectrum.shape[1])
    seen = np.abs(np.exp(2j * np.pi * offsets[..., None] * np.arange(SIZE)) @ WINDOW) ** 2
    seen /= seen.sum(axis=1, keepdims=True)
    total, new = np.maximum(
        seen[:HOP] @ np.einsum("kt,tyx->kxy", over_time, spectrum) @ seen.T, _LEAST_SPECTRUM
    )
    return total, np.minimum(new, total)
