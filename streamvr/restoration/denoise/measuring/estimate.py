"""Following the noise of a stream, per frequency and per brightness, from the frames seen so far."""

from collections import deque

import numpy as np

from streamvr.frame import Planes
from streamvr.kernels.motion import Pyramid, estimate_motion
from streamvr.kernels.pool import parallel_map
from streamvr.restoration.denoise.measuring.cells import Activity, cell_brightness
from streamvr.restoration.denoise.measuring.plane_noise import PlaneNoise
from streamvr.restoration.denoise.measuring.reading import LAG, Reading, read_persistence
from streamvr.restoration.denoise.shared.noise import Noise

_LONGEST_INTERVAL = 48  # frames between readings while nothing changes
# A starved encoder's noise never settles. Readings are costly, so each frame earns only part of one.
_EARNED, _MOST_SAVED = 1 / 20, 10.0
_LEAST_PERSISTENCE = 0.15  # readings stray this much
_PATCHES = (512, 256, 256)


def measure_sigma(luma: np.ndarray, previous: np.ndarray | None = None, depth: int = 8) -> float:
    """The noise of one picture in 8-bit levels. The frame before it helps to tell noise from texture."""
    estimator = NoiseEstimator(depth)
    if previous is not None and not np.array_equal(luma, previous):
        estimator.update((previous,))
    return estimator.update((luma,))[0].sigma / (1 << (depth - 8))


class NoiseEstimator:
    """Give `update` each frame of a stream in turn. Readings are rare while the noise stays as it is."""

    def __init__(self, depth: int, lag: int = LAG) -> None:
        self._depth, self._lag = depth, lag
        self._planes: list[PlaneNoise] = []
        self._interval, self._unread = LAG, _LONGEST_INTERVAL  # frames between readings, and since the last
        self._readings, self._persistence, self._saved = 0, 0.0, _MOST_SAVED
        self.cut()

    def cut(self) -> None:
        """The next frame starts a new shot. The estimate stands until that can be measured."""
        self._recent: deque[Planes] = deque(maxlen=self._lag)
        self._activity = Activity()
        self._seen = 0

    def update(self, planes: Planes) -> list[Noise]:
        """The noise in each plane of the next frame."""
        self._activity.watch(planes[0])
        if not self._planes:
            self._planes = [
                PlaneNoise(plane.shape, self._depth, n) for plane, n in zip(planes, _PATCHES, strict=False)
            ]
            self._read(planes)
        elif 0 < self._activity.repeats < LAG:  # a doubled frame says nothing, but a frozen picture does
            return self.noise(planes)
        elif self._is_due():
            steady = self._read(planes) and not self._activity.stirred
            self._interval, self._unread = min(2 * self._interval, _LONGEST_INTERVAL) if steady else LAG, 0
            self._activity.settle()
            self._saved -= self._seen > LAG
        self.pass_over(planes)
        return self.noise(planes)

    def pass_over(self, planes: Planes) -> None:
        """In place of `update`, for a frame whose noise is known to be that of the last."""
        self._recent.append(planes)
        self._seen += 1
        self._unread += 1
        self._saved = min(self._saved + _EARNED, _MOST_SAVED)

    def noise(self, planes: Planes) -> list[Noise]:
        """The present estimate, laid over the brightness of this frame."""
        even = all(each.curve is None for each in self._planes)
        brightness = None if even else cell_brightness(planes[0], self._depth)
        return [each.noise(brightness, self._activity.alive) for each in self._planes]

    def _is_due(self) -> bool:
        if self._seen <= LAG:
            return self._seen == LAG or (self._seen == 1 and self._unread >= _LONGEST_INTERVAL)
        return self._saved >= 1 and self._unread >= (2 if self._activity.stirred else self._interval)

    def _read(self, planes: Planes) -> bool:
        """Whether the reading agrees with those before."""
        readings = self._measure(planes, self._recent[0] if self._recent else None)
        early = self._seen <= LAG
        steady, *_ = (each.take(found, early) for each, found in zip(self._planes, readings, strict=True))
        # While the light changes, frames far apart differ for that reason too.
        if self._seen == LAG or (steady and not early and (self._persistence or self._readings % 4 == 0)):
            found = read_persistence(self._measure(planes[:1], self._recent[-1])[0], readings[0])
            found = (found + self._persistence) / 2 if self._persistence and not early else found
            self._persistence = found if found >= _LEAST_PERSISTENCE else 0.0
        self._readings += 1
        for each in self._planes:
            each.conclude(self._persistence)
        return steady

    def _measure(self, planes: Planes, earlier: Planes | None) -> list[Reading | None]:
        motion = np.zeros((1, 1, 2), np.float32)
        if earlier:
            sigma = self._planes[0].sigma / (1 << (self._depth - 8))
            motion = estimate_motion(Pyramid(planes[0], self._depth), Pyramid(earlier[0], self._depth), sigma)
        brightness = cell_brightness(planes[0], self._depth)

        def measure(index: int) -> Reading | None:
            vectors = motion * np.divide(planes[index].shape, planes[0].shape)
            return self._planes[index].measure(
                planes[index], earlier[index] if earlier else None, vectors, brightness
            )

        return parallel_map(measure, range(len(planes)))
