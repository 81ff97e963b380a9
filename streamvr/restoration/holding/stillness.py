"""Which blocks have changed by more than this camera's noise."""

import cv2
import numpy as np

from streamvr.frame import Planes
from streamvr.restoration.holding.blocks import Difference, compare

SETTLED = 4  # frames of a run

# Four kinds of evidence, in squared 8-bit levels: the variance of a block's difference, and the square of
# its mean in the worst quarter, in the whole block, and in chroma.
_FACTORS = np.array([[6], [9], [6], [12]], np.float32)  # on what is usual
_FLOORS = np.array([[3], [6], [3], [3]], np.float32)
_CEILINGS = np.array([[400], [200], [40], [64]], np.float32)  # however noisy the camera is
_MOST_USUAL = np.array([[25], [15], [4], [4]], np.float32)  # beyond twice that of the plainest blocks
_MOST_NOISE = 20.0  # in the mean of a plain block: more than this is another picture
_TEXTURES = (2, 8, 32, 128, 512)  # an encoder errs more where there is detail
_SPREAD = 0.3  # beside a block that has changed, this share of the evidence is enough
_POOLED = 2  # the mean of three blocks has so much less noise
_COOLING, _HOT, _HOTTEST = 0.85, 1.4, 3  # each frame with a change nearby adds 1 to the heat
_INTERVAL = 8  # frames between readings of the noise, besides those at key frames
_FADING = {False: 0.99, True: 0.8}  # of what is usual, at a reading between key frames and at one
_LEAST_SETTLED = 0.3
_SAMPLES, _FEWEST, _CENTILE = 3000, 12, 0.7


class Stillness:
    """The noise is read from frames a moment apart, so that slow motion can't pass for it."""

    def __init__(self, first: Planes, depth: int) -> None:
        self._depth, self._earlier, self._frames = depth, first, 0
        self._usual = np.zeros((len(_FACTORS), len(_TEXTURES) + 1), np.float32)
        self._heat = np.zeros((1, 1), np.float32)

    def changed(self, luma: Difference, departures: np.ndarray) -> np.ndarray:
        """`departures` are each plane's mean differences, less the light."""
        limits = np.minimum(self._usual * _FACTORS + _FLOORS, _CEILINGS).take(_kinds(luma), axis=1)
        excess = (_evidence(luma, departures) / limits).max(axis=0)
        for line in ((1, 3), (3, 1)):  # a dim figure is larger than a block
            np.maximum(excess, np.square(cv2.blur(departures[0], line)) * _POOLED / limits[2], out=excess)
        near, around = (cv2.dilate(excess, np.ones((size, size), np.uint8)) > 1 for size in (3, 5))
        # Noise strikes once. Where changes keep coming, something moves, and its faint edges must move too.
        self._heat = np.minimum(self._heat * np.float32(_COOLING) + around, _HOTTEST)
        return (near & (excess > _SPREAD)) | (self._heat > _HOT)

    def read_noise(self, planes: Planes, lengths: np.ndarray, key: bool) -> None:
        """Give it every frame. An encoder freezes the noise, and shows all of it only at a `key` frame."""
        self._frames += 1
        if not key and self._frames % _INTERVAL != 1:
            return
        earlier, self._earlier = self._earlier, planes
        sums = [plane.astype(np.float32) for plane in earlier]
        found = compare(planes, sums, np.ones_like(lengths), self._depth)
        luma, means = Difference(*found[0]), found[:, 0]
        settled = lengths >= SETTLED
        if settled.mean() < _LEAST_SETTLED:
            if not self._is_noise(planes[0], earlier[0], luma):
                self._usual /= 2
                return
            settled[:] = True
        chosen = np.flatnonzero(settled)
        chosen = chosen[:: len(chosen) // _SAMPLES + 1]
        departures = means - np.median(means.reshape(len(means), -1)[:, chosen], axis=1)[:, None, None]
        evidence = _evidence(luma, departures).reshape(len(_FACTORS), -1)[:, chosen]
        usual = _usual_by_kind(evidence, _kinds(luma).ravel()[chosen])
        plainest = usual[:, :1]
        if plainest[2, 0] < _MOST_NOISE:
            usual = np.minimum(usual, _MOST_USUAL + 2 * plainest)
            self._usual = np.maximum(self._usual * _FADING[key], usual)

    def _is_noise(self, now: np.ndarray, earlier: np.ndarray, difference: Difference) -> bool:
        """Whether most of the picture differs by no more than it does along the motion."""
        from streamvr.restoration.denoise.measuring.estimate import measure_sigma

        sigma = measure_sigma(now, earlier, self._depth)
        return bool(np.quantile(difference.variance, _CENTILE) < 4 * sigma**2 + 1)


def _evidence(luma: Difference, departures: np.ndarray) -> np.ndarray:
    light = luma.mean - departures[0]
    quarter = np.maximum(luma.highest - light, light - luma.lowest)
    squares = departures * departures
    return np.stack([luma.variance, quarter * quarter, squares[0], squares[1:].sum(axis=0)])


def _kinds(luma: Difference) -> np.ndarray:
    return np.add.reduce([(luma.texture > each).view(np.uint8) for each in _TEXTURES], dtype=np.uint8)


def _usual_by_kind(evidence: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    usual = np.zeros((len(evidence), len(_TEXTURES) + 1), np.float32)
    for kind in range(usual.shape[1]):
        alike = evidence[:, kinds == kind]
        if alike.shape[1] >= _FEWEST:
            place = int(alike.shape[1] * _CENTILE)
            usual[:, kind] = np.partition(alike, place)[:, place]
    usual[:, 0] = usual[:, np.argmax(usual.any(axis=0))]  # a mean grows plainer as its noise goes
    return np.maximum.accumulate(usual, axis=1)
