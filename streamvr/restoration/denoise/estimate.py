"""Following the noise of a stream, per frequency and per brightness, from the frames seen so far."""

from collections import deque

import numpy as np

from streamvr.frame import Planes
from streamvr.kernels.motion import Pyramid, estimate_motion
from streamvr.kernels.pool import parallel_map
from streamvr.restoration.denoise.noise import CELL, Noise
from streamvr.restoration.denoise.plane_noise import PlaneNoise
from streamvr.restoration.denoise.reading import BRIGHTNESSES

LAG = 4  # frames between those compared; an encoder carries noise over to nearer ones
_STEADY_INTERVAL = 12  # frames between readings while nothing changes
_PATCHES = (512, 256, 256)


def measure_sigma(luma: np.ndarray, previous: np.ndarray | None = None, depth: int = 8) -> float:
    """The noise of one picture in 8-bit levels. The frame before it helps to tell noise from texture."""
    estimator = NoiseEstimator(depth)
    if previous is not None and not np.array_equal(luma, previous):
        estimator.update((previous,))
    return estimator.update((luma,))[0].sigma / (1 << (depth - 8))


class NoiseEstimator:
    """Give `update` each frame of a stream in turn."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._recent: deque[Planes] = deque(maxlen=LAG)
        self._planes: list[PlaneNoise] = []
        self._seen = self._last_reading = 0
        self._steady = False
        self._unrest_then = 0.0

    def cut(self) -> None:
        """The next frame starts a new shot. The estimate stands until that can be measured."""
        self._recent.clear()
        self._seen = self._last_reading = 0

    def update(self, planes: Planes) -> list[Noise]:
        """The noise in each plane of the next frame."""
        first = not self._planes
        if first:
            self._planes = [
                PlaneNoise(plane.shape, count) for plane, count in zip(planes, _PATCHES, strict=False)
            ]
        continues = bool(self._recent)
        unrest, *_ = (each.watch(plane, continues) for each, plane in zip(self._planes, planes, strict=True))
        if first or self._is_due(unrest):
            self._read(planes)
            self._last_reading, self._unrest_then = self._seen, unrest
        self._recent.append(planes)
        self._seen += 1
        return self.noise(planes)

    def noise(self, planes: Planes) -> list[Noise]:
        """The present estimate, laid over the brightness of this frame."""
        even = all(each.curve is None for each in self._planes)
        brightness = None if even else self._brightness(planes[0])
        return [each.noise(brightness) for each in self._planes]

    def _is_due(self, unrest: float) -> bool:
        if self._seen <= LAG:
            return self._seen in (1, LAG)
        stirred = not self._unrest_then / 1.15 <= unrest <= self._unrest_then * 1.15
        return self._seen - self._last_reading >= (
            2 if stirred else _STEADY_INTERVAL if self._steady else LAG
        )

    def _read(self, planes: Planes) -> None:
        earlier = self._recent[0] if self._recent else None
        motion = np.zeros((1, 1, 2), np.float32)
        if earlier:
            sigma = self._planes[0].sigma / (1 << (self._depth - 8))
            motion = estimate_motion(Pyramid(planes[0], self._depth), Pyramid(earlier[0], self._depth), sigma)
        brightness = self._brightness(planes[0])

        def read(index: int) -> bool:
            scale = np.divide(planes[index].shape, planes[0].shape)
            return self._planes[index].read(
                planes[index], earlier and earlier[index], motion * scale, brightness, self._seen <= LAG
            )

        self._steady = parallel_map(read, range(len(planes)))[0]

    def _brightness(self, luma: np.ndarray) -> np.ndarray:
        """Each cell's, on a scale of bins, from four of its samples."""
        rows, columns = (
            np.minimum(np.arange(2, -(-size // CELL) * CELL, CELL // 2), size - 1) for size in luma.shape
        )
        samples = luma[rows][:, columns].astype(np.float32)
        sums = samples[::2] + samples[1::2]
        return (sums[:, ::2] + sums[:, 1::2]) * (BRIGHTNESSES / (4 << self._depth))
