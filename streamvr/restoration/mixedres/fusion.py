"""Joining a small frame with a full-size prediction of it, as far as the two agree."""

import cv2
import numpy as np

from streamvr.restoration.mixedres.sampling import Shape, enlarge, shrink, smooth, unshrink

_USUAL_SHARPNESS = 0.92  # a frame may be this much softer than its prediction by chance


def fuse(small: np.ndarray, predicted: np.ndarray, trust: float, coding_noise: float) -> np.ndarray:
    """The small plane's low band under the prediction's detail.

    `trust` is from 0 to 1, and `coding_noise` is the most variance that a codec can have added to `small`.
    """
    low = shrink(predicted, small.shape)
    detail = predicted - unshrink(low, predicted.shape)
    error = small - low
    error_power = smooth(error * error, 0.8)
    noise = min(coding_noise, float(np.median(error_power[::3, ::3])))

    # Wiener's rule, with the error that shows in the low band standing for the error in the detail.
    detail_power = smooth(shrink(detail * detail, small.shape), 0.8) + 1
    gain = detail_power / (detail_power + 0.6 * np.maximum(error_power - noise, 0))
    gain *= trust * _sharpness(small, low, noise)
    detail *= cv2.resize(gain, predicted.shape[::-1], interpolation=cv2.INTER_LINEAR)

    if noise > 0:  # a coded key frame knows the low band better than a coded small frame does
        blame = trust * noise / (noise + error_power / 16)
        small = small - blame * (error - smooth(error, 1.5))
    detail += unshrink(small, predicted.shape)
    return detail


def enlarge_alone(small: np.ndarray, shape: Shape, coding_noise: float) -> np.ndarray:
    """For a frame that no key frame helps. Back-projection sharpens a scene, but also any noise."""
    fine, coarse = (float(np.square(small - smooth(small, sigma)).mean()) for sigma in (1, 3))
    is_noisy = (
        fine > 0.6 * coarse or fine < 3 * coding_noise + 1
    )  # white noise gives 0.73, and scenes about 0.3
    return enlarge(small, shape) if is_noisy else unshrink(small, shape)


def likeness(small: np.ndarray, predicted: np.ndarray) -> float:
    """From 0, where a prediction's finest structure fits only by chance, to 1."""
    ours, theirs = _finest(small), _finest(predicted)
    agreement = 2 * (ours * theirs).mean() / ((ours * ours).mean() + (theirs * theirs).mean() + 1e-6)
    return float(np.interp(agreement, [0.35, 0.6], [0, 1]))


def _sharpness(small: np.ndarray, low: np.ndarray, noise: float) -> np.ndarray:
    """Falls from 1 where the frame is softer than its prediction, as it is in motion blur or defocus."""
    ours, theirs = (smooth(np.square(_finest(plane)), 3) + 0.2 for plane in (small, low))
    return np.minimum((ours + noise) / (_USUAL_SHARPNESS * theirs), 1) ** 4


def _finest(plane: np.ndarray) -> np.ndarray:
    return plane - smooth(plane, 1)
