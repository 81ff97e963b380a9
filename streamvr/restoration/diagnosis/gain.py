"""How much restoring is expected to gain, from a stream's key frames alone.

An encoder codes the sensor's noise afresh in each key frame, so these show all that there is to remove.
The formulas are rough fits to what `restore` gains on noisy and clean clips at several qualities.
"""

import math

import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.denoise.measuring.patches import SIZE, sample_patches
from streamvr.restoration.denoise.measuring.reading import LAG, bands
from streamvr.restoration.diagnosis.coding import FAMILIES, FINE_STEP

_PATCHES, _FEWEST = 400, 24
_FIRST_REST = 30  # frames
_LEAST_SIGMA = 2.0  # in finely coded video, `restore` leaves less than this alone
FROZEN_SHARE = 0.25  # of that is enough in a still scene, whose mean costs no detail
_BUNCHED = (1.7, 2.2)  # noise puts a floor under the patches: their 25th centile is not far above their 3rd
_WHITE = 0.55  # the finest band has this share of the power of the next, or more
_STILL = (0, 4, 100), (0.5, 9, 140)  # by the change of the calmest patches: the most in one that is still
_SHIFTED = 0.2  # noise seldom follows a patch's slopes this far
_STILL_SHARES = (0.45, 0.8)  # from a camera that moves to one that is fixed
_UNKNOWN_STILLNESS = 0.6
_DEBLOCKING_DB = {"8x8": 0.9, "looped": 0.1}


class GainMeter:
    """Give `see` the key frames of one stretch of a stream, or all its frames.

    Once it has compared two, it lets ever more frames go by before it looks at another, up to `rest`.
    """

    def __init__(self, rest: int = 0) -> None:
        self._longest_rest, self._rest, self._gain = rest, 0, 0.0
        self.at_once_db = 0.0  # the part of the gain that needs no scene memory
        self._key: Frame | None = None
        self._since_key = 0
        self._spread = np.zeros(3)  # of the plainest patches' standard deviations: centiles 3, 10 and 25
        self._sigma = self._jump = 0.0  # the noise in one key frame, and as two of them show it
        self._stillness, self._paired = _UNKNOWN_STILLNESS, False

    def see(self, frame: Frame) -> float:
        """The dB that restoring this frame and those around it should gain."""
        key = self._key if self._key and self._key.layout == frame.layout else None
        self._since_key += 1
        if key is None or (frame.picture_type not in ("P", "B") and self._since_key > self._rest):
            self._read_alone(frame)
            self._key, self._since_key, self._paired = frame, 0, key is not None
            if key:
                self._jump, self._stillness = self._compare(frame, key)
                self._sigma = min(self._sigma, self._jump)
                self._rest = min(2 * self._rest + _FIRST_REST, self._longest_rest)
            self._gain = self._gain_db(frame)
        elif self._since_key == LAG and not (self._paired and self._stillness >= _STILL_SHARES[1]):
            self._check_along_motion(frame, key)
            self._gain = self._gain_db(key)
        return self._gain

    @property
    def frozen_sigma(self) -> float:
        """The noise of a still scene in 8-bit levels, as frames far apart show it."""
        return self._jump if self._paired and self._stillness >= _STILL_SHARES[1] else 0.0

    def _read_alone(self, frame: Frame) -> None:
        self._spread, self._sigma, self._jump = np.zeros(3), 0.0, 0.0
        if min(frame.luma.shape) < SIZE:
            return
        patches = sample_patches(
            frame.luma, None, np.zeros(0), _level(frame), _PATCHES, np.random.default_rng(0)
        )
        powers = patches.change / _level(frame) ** 2
        totals = powers.mean(axis=(1, 2))
        if len(totals) >= _FEWEST:
            self._spread = np.percentile(totals, (3, 10, 25)) ** 0.5
            floor = self._spread[0] * np.interp(self._spread[2] / (self._spread[0] + 1e-3), _BUNCHED, (1, 0))
            *_, fine, finest = bands(powers[totals <= self._spread[1] ** 2 * 1.001].mean(axis=0))
            self._sigma = max(floor, finest**0.5 if finest > _WHITE * fine else 0)
        self._jump = self._spread[0]

    def _compare(self, frame: Frame, earlier: Frame) -> tuple[float, float]:
        """The noise where the scene is still, and the share of the picture in which it is."""
        now, before = _tiles(frame), _tiles(earlier)
        if len(now) < _FEWEST:
            return self._sigma, 0.0
        changes, details = (now - before).std(axis=(1, 2)) / 2**0.5, now.std(axis=(1, 2))
        unmoved, still = _explained_by_shift(now, before) < _SHIFTED, 0
        for alike in np.array_split(np.argsort(now.mean(axis=(1, 2))), 4):  # noise depends on the light
            calmest = min(np.percentile(changes[alike], 15), np.percentile(details[alike], 8))
            still += int(np.sum(unmoved[alike] & (changes[alike] <= np.interp(calmest, *_STILL))))
        lively = changes[changes > 0] if np.mean(changes > 0) > 0.3 else changes  # without bars and captions
        return float(min(np.percentile(lively, 25), 1.2 * self._spread[1])), still / len(changes)

    def _check_along_motion(self, frame: Frame, key: Frame) -> None:
        """In a moving picture, an even texture looks like noise until it is seen to move along."""
        if not self._paired:
            self._stillness = self._compare(frame, key)[1]
        if self._sigma >= _LEAST_SIGMA:
            from streamvr.restoration.denoise.measuring.estimate import measure_sigma

            self._sigma = min(self._sigma, 1.3 * measure_sigma(frame.luma, key.luma, frame.depth))

    def _gain_db(self, key: Frame) -> float:
        step = float(key.quantisers.steps[::4, ::4].mean()) if key.quantisers else 0.0
        still = float(np.interp(self._stillness, _STILL_SHARES, (0, 1)))
        if (
            step < FINE_STEP
            and max(self._sigma, self._jump * still * self._paired / FROZEN_SHARE) < _LEAST_SIGMA
        ):
            self.at_once_db = 0.0
            return 0.0
        family = "looped" if not key.quantisers or key.quantisers.codec in FAMILIES else "8x8"
        deblocking = _DEBLOCKING_DB[family] * min(step / (2 * FINE_STEP), 1)
        denoising, proven = (
            _decibels(13 * sigma**2 / (step**2 + 100))
            for sigma in (self._sigma, self._jump * still * self._paired)
        )
        # Detail that the encoder drops from every key frame stays lost, and its quantiser bounds that.
        detail, most = self._spread[2] ** 2, 0.05 * (step or 7 * self._jump) ** 2
        remembering = _decibels(self._jump**2 / (4 + 1.5 * detail * most / (detail + most + 1e-3)))
        self.at_once_db = max(deblocking, denoising, proven)
        return max(max(deblocking, denoising) + remembering * still, proven)


def _tiles(frame: Frame) -> np.ndarray:
    """An even sample of the picture's patches, in 8-bit levels."""
    rows, columns = (size // SIZE for size in frame.luma.shape)
    step = max(math.ceil((rows * columns / _PATCHES) ** 0.5), 1)
    tiles = frame.luma[: rows * SIZE, : columns * SIZE].reshape(rows, SIZE, columns, SIZE).swapaxes(1, 2)
    return tiles[::step, ::step].reshape(-1, SIZE, SIZE) / np.float32(_level(frame))


def _explained_by_shift(now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The share of each patch's change that follows its slopes, as that from a small movement does."""
    change, both = (now - before)[:, 1:-1, 1:-1], now + before
    change -= change.mean(axis=(1, 2), keepdims=True)
    slopes = both[:, 2:, 1:-1] - both[:, :-2, 1:-1], both[:, 1:-1, 2:] - both[:, 1:-1, :-2]

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("pyx,pyx->p", a, b)

    return sum(dot(change, each) ** 2 / (dot(each, each) + 1) for each in slopes) / (dot(change, change) + 1)


def _level(frame: Frame) -> int:
    return 1 << (frame.depth - 8)


def _decibels(removed: float) -> float:
    """The gain from removing so many times the error that stays."""
    return 10 * math.log10(1 + removed)
