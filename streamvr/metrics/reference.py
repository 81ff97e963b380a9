"""Quality against a reference: PSNR, SSIM and R_MAE_IFD."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from streamvr.frame import Frame

IDENTICAL_DB = 100.0  # stands for infinity, which JSON can't hold and a mean can't use


def psnr(test: np.ndarray, reference: np.ndarray, peak: int = 255) -> float:
    error = np.subtract(test, reference, dtype=np.float32)
    return _decibels(math.sqrt(np.square(error).mean(dtype=np.float64)), peak)


def ssim(test: np.ndarray, reference: np.ndarray, peak: int = 255) -> float:
    """Wang, Bovik, Sheikh and Simoncelli's index, with their 11×11 Gaussian window."""
    import cv2

    def mean(values: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(values, (11, 11), 1.5)

    x, y = test / peak, reference / peak
    mean_x, mean_y = mean(x), mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    structure = (2 * (mean(x * y) - product) + 0.03**2) / (mean(x * x + y * y) - squares + 0.03**2)
    index = luminance * structure
    return float((index[5:-5, 5:-5] if min(index.shape) > 10 else index).mean())


def r_mae_ifd(error: np.ndarray, previous_error: np.ndarray, peak: int = 255) -> float:
    """Nomura, Komatsu and Saito's measure of how truly a video changes from frame to frame."""
    return _decibels(float(np.abs(error - previous_error).mean()), peak)


def frame_scores(pairs: Iterable[tuple[Frame, Frame]]) -> Iterator[dict[str, float]]:
    """The figures of each (reference, test) pair. The first has no `r_mae_ifd`."""
    previous_error = None
    for reference, test in pairs:
        scores = {
            f"psnr_{name}": psnr(ours, theirs, reference.peak)
            for name, ours, theirs in zip("yuv", test.planes, reference.planes, strict=False)
        }
        scores["ssim"] = ssim(test.luma, reference.luma, reference.peak)
        error = np.subtract(test.luma, reference.luma, dtype=np.int32)
        if previous_error is not None and previous_error.shape == error.shape:
            scores["r_mae_ifd"] = r_mae_ifd(error, previous_error, reference.peak)
        previous_error = error
        yield scores


def mean_scores(scores: list[dict[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for each in scores for name in each)
    return {name: float(np.mean([each[name] for each in scores if name in each])) for name in names}


def _decibels(error: float, peak: int) -> float:
    return min(20 * math.log10(peak / error), IDENTICAL_DB) if error else IDENTICAL_DB
