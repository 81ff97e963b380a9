"""Following the noise of a stream, per frequency and per brightness, from the frames seen so far."""

from collections import deque

import numpy as np

from streamvr.frame import Planes
from streamvr.kernels.motion import Pyramid, estimate_motion
from streamvr.kernels.pool import parallel_map
from streamvr.restoration.denoise.cells import Activity, cell_brightness
from streamvr.restoration.denoise.noise import Noise
from streamvr.restoration.denoise.plane_noise import PlaneNoise

LAG = 4  # frames between those compared; an encoder carries noise over to nearer ones
_LONGEST_INTERVAL = 24  # frames between readings while nothing changes
_PATCHES = (512, 256, 256)


def measure_sigma(luma: np.ndarray, previous: np.ndarray | None = None, depth: int = 8) -> float:
    """The noise of one picture in 8-bit levels. The frame before it helps to tell noise from texture."""
    estimator = NoiseEstimator(depth)
    if previous is not None and not np.array_equal(luma, previous):
        estimator.update((previous,))
    return estimator.update((luma,))[0].sigma / (1 << (depth - 8))


class NoiseEstimator:
    """Give `update` each frame of a stream in turn. Readings are rare while the noise stays as it is."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._planes: list[PlaneNoise] = []
        self._interval, self._unread = LAG, _LONGEST_INTERVAL  # frames between readings, and since the last
        self.cut()

    def cut(self) -> None:
        """The next frame starts a new shot. The estimate stands until that can be measured."""
        self._recent: deque[Planes] = deque(maxlen=LAG)
        self._activity = Activity()
        self._seen = 0

    def update(self, planes: Planes) -> list[Noise]:
        """The noise in each plane of the next frame."""
        self._activity.watch(planes[0])
        if not self._planes:
            self._planes = [PlaneNoise(plane.shape, n) for plane, n in zip(planes, _PATCHES, strict=False)]
            self._read(planes)
        elif 0 < self._activity.repeats < LAG:  # a doubled frame says nothing, but a frozen picture does
            return self.noise(planes)
        elif self._is_due():
            steady = self._read(planes) and not self._activity.stirred
            self._interval, self._unread = min(2 * self._interval, _LONGEST_INTERVAL) if steady else LAG, 0
            self._activity.settle()
        self._recent.append(planes)
        self._seen += 1
        self._unread += 1
        return self.noise(planes)

    def noise(self, planes: Planes) -> list[Noise]:
        """The present estimate, laid over the brightness of this frame."""
        even = all(each.curve is None for each in self._planes)
        brightness = None if even else cell_brightness(planes[0], self._depth)
        return [each.noise(brightness, self._activity.alive) for each in self._planes]

    def _is_due(self) -> bool:
        if self._seen <= LAG:
            return self._seen == LAG or (self._seen == 1 and self._unread >= _LONGEST_INTERVAL)
        return self._unread >= (2 if self._activity.stirred else self._interval)

    def _read(self, planes: Planes) -> bool:
        """Whether the reading agrees with those before."""
        earlier = self._recent[0] if self._recent else None
        motion = np.zeros((1, 1, 2), np.float32)
        if earlier:
            sigma = self._planes[0].sigma / (1 << (self._depth - 8))
            motion = estimate_motion(Pyramid(planes[0], self._depth), Pyramid(earlier[0], self._depth), sigma)
        brightness = cell_brightness(planes[0], self._depth)

        def read(index: int) -> bool:
            scale = np.divide(planes[index].shape, planes[0].shape)
            return self._planes[index].read(
                planes[index], earlier and earlier[index], motion * scale, brightness, self._seen <= LAG
            )

        return parallel_map(read, range(len(planes)))[0]
