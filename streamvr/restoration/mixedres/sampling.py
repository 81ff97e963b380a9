"""Between the two sizes, and between stored samples and float32 8-bit levels."""

from functools import lru_cache

import cv2
import numpy as np

from streamvr.frame import Frame

Shape = tuple[int, ...]


def shrink(plane: np.ndarray, shape: Shape) -> np.ndarray:
    """Each sample is the mean of the area that it covers."""
    return cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA)


def enlarge(plane: np.ndarray, shape: Shape) -> np.ndarray:
    """Bicubic interpolation."""
    return cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_CUBIC)


def unshrink(plane: np.ndarray, shape: Shape) -> np.ndarray:
    """A smooth picture that shrinks to `plane`: where back-projection would end, in one step."""
    down, across = (_back_projection(round(new / old)) for new, old in zip(shape, plane.shape, strict=True))
    return enlarge(cv2.sepFilter2D(plane, -1, across, down, borderType=cv2.BORDER_REFLECT), shape)


@lru_cache(maxsize=16)
def _back_projection(factor: int, reach: int = 3, length: int = 32) -> np.ndarray:
    """The filter that undoes the blur of enlarging and shrinking again."""
    round_trip = shrink(
        enlarge(np.eye(length, dtype=np.float32), (length, length * max(factor, 1))), (length,) * 2
    )
    taps = np.linalg.inv(round_trip)[length // 2, length // 2 - reach : length // 2 + reach + 1]
    return taps / taps.sum()


def smooth(plane: np.ndarray, sigma: float) -> np.ndarray:
    side = 2 * round(2.5 * sigma) + 1
    return cv2.GaussianBlur(plane, (side, side), sigma)


def plane_shapes(frame: Frame, size: tuple[int, int]) -> list[Shape]:
    """The shapes that the frame's planes have at another (width, height)."""
    steps = map(frame.subsampling, frame.planes)
    return [(-(-size[1] // down), -(-size[0] // across)) for down, across in steps]


def to_levels(plane: np.ndarray, depth: int) -> np.ndarray:
    return np.multiply(plane, np.float32(2.0 ** (8 - depth)), dtype=np.float32)


def to_samples(levels: np.ndarray, depth: int = 8) -> np.ndarray:
    samples = levels * np.float32(2.0 ** (depth - 8))
    np.clip(np.rint(samples, out=samples), 0, (1 << depth) - 1, out=samples)
    return samples.astype(np.uint8 if depth == 8 else np.uint16)
