"""What an encode of restored frames gains on the input, with no truth to compare with.

A good restorer gives the mean of what the truth may be. The squared error that it removes is then its
squared distance from the input, and the error that an encoder adds is the result's distance from it.
Errors are of luma, in squared 8-bit levels.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace

import cv2
import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.denoise.measuring.estimate import measure_sigma

_SCORED = 32  # frames of a stretch
_LAG, _MOTION = 5, 8  # a part moves if it changes by so many levels in so many frames
_STILL = 5  # levels, by which the mean around a sample may differ from the later frames'
_MOST_DB = 10
SEEN_MOVING = 0.001  # a smaller share of the samples tells nothing of what moves


@dataclass(frozen=True)
class Score:
    noise: float  # the input's error, as far as it can be measured
    removed: float  # by restoring
    lost: float  # by encoding
    blurred: float  # the same, as the distance from the restored frames
    lost_elsewhere: float = 0.0  # where the picture is not still, for each sample that is
    moving_error: float = 0.0
    moving_share: float = 0.0

    @property
    def gain_db(self) -> float:
        left = 1 - (self.removed - self.lost) / (self.noise + 1e-6)
        return -10 * math.log10(max(left, 10 ** (-_MOST_DB / 10)))

    @property
    def moving_db(self) -> float:
        return 10 * math.log10(255**2 / max(self.moving_error, 1e-3))


def mean_score(scores: Sequence[Score]) -> Score:
    mean = Score(*map(float, np.mean([astuple(score) for score in scores], axis=0)))
    moving = float(np.mean([score.moving_error * score.moving_share for score in scores]))
    return replace(mean, moving_error=moving / (mean.moving_share + 1e-12))


class FilterScorer:
    """For any footage. The filter is trusted only in part: it takes some detail for noise."""

    noise, moving_share = math.inf, 1.0  # the noise is not known
    _TRUST, _MOST_PER_NOISE = 0.7, 4
    # Without a loop filter, much of what stays after deblocking is ringing, and an encoder drops that first.
    _HARM_WITHOUT_LOOP_FILTER = 0.7

    def __init__(self, given: Sequence[Frame], restored: Sequence[Frame], looped: bool) -> None:
        self._restored, self._harm = restored, 1 if looped else self._HARM_WITHOUT_LOOP_FILTER
        self.scored = _spread(range(len(given)))
        changes = np.array([_mean_square(_levels(given[at]) - _levels(restored[at])) for at in self.scored])
        self.removed = float(changes.mean())
        if looped and self.removed:
            # What it takes beyond the noise that neighbouring frames show is picture, and counts against it.
            most = self._MOST_PER_NOISE * _fresh_noise(given)
            self.removed = float(np.minimum(changes, 2 * most - changes).mean()) * self._TRUST
        self.tolerance = 0.25 * abs(self.removed)  # a filter that began earlier gives slightly other frames

    def score(self, written: Iterable[Frame]) -> Score:
        """`written` are the frames that are `scored`."""
        pairs = zip(self.scored, written, strict=False)
        lost = np.mean([_mean_square(_levels(frame) - _levels(self._restored[at])) for at, frame in pairs])
        harm = float(lost) * self._harm
        return Score(self.noise, self.removed, harm, harm)


class StillScorer:
    """For a fixed camera, whose still parts are held. It judges detail, since brightness drifts.

    Later frames that the restorer has not seen stand in for the truth. Their own noise adds as much to the
    input's distance from them as to the result's, so it drops out of the difference.
    """

    tolerance = 0.0

    def __init__(
        self,
        given: Sequence[Frame],
        filtered: Sequence[Frame],
        held: Sequence[Frame],
        unseen: Sequence[Frame],
    ) -> None:
        """The `given` frames were `filtered`, if at all, and then `held`."""
        self.scored = _spread(range(min(_LAG, len(given) - 1), len(given)))
        self._truth = _detail(np.mean([_levels(unseen[at]) for at in _spread(range(len(unseen)), 8)], axis=0))
        self._facts, sums = [], np.zeros(3)
        self._still = self._moving = 0  # samples
        for at in self.scored:
            now = _levels(given[at])
            moving = _moves(now - _levels(given[max(at - _LAG, 0)]))
            theirs, ours = _detail(now) - self._truth, _detail(_levels(held[at])) - self._truth
            still = _is_still((theirs + ours) / 2) & ~moving
            sums += [_sum_of_squares(each, still) for each in (theirs, ours, theirs - ours)]
            self._facts.append((filtered[at], held[at], still, moving))
            self._still += int(still.sum())
            self._moving += int(moving.sum())
        self._still = max(self._still, 1)
        self.moving_share = self._moving / (len(self._facts) * self._truth.size)
        theirs, self._distance, change = sums / self._still
        self.removed = theirs - self._distance
        # The mean of so many key frames keeps that share of their noise.
        kept = 1 / max(sum(frame.picture_type == "I" for frame in given), 2)
        self.noise = max(change / (1 - kept), self.removed)

    def score(self, written: Iterable[Frame]) -> Score:
        """`written` are the frames that are `scored`."""
        sums = np.zeros(4)
        for frame, (filtered, held, still, moving) in zip(written, self._facts, strict=False):
            levels = _levels(frame)
            error = levels - _levels(filtered)
            parts = [(_detail(levels) - self._truth, still), (levels - _levels(held), still), (error, ~still)]
            sums += [_sum_of_squares(*part) for part in (*parts, (error, moving))]
        distance, blurred, elsewhere = sums[:3] / self._still
        moved = sums[3] / max(self._moving, 1), self.moving_share
        return Score(self.noise, self.removed, distance - self._distance, blurred, elsewhere, *moved)


def _fresh_noise(frames: Sequence[Frame]) -> float:
    """Its variance, in the frames that have most: an encoder passes some on nearly unchanged."""
    pairs = [(frames[at], frames[max(at - 1, 0)]) for at in _spread(range(len(frames)), 6)]
    return (
        float(np.quantile([measure_sigma(now.luma, before.luma, now.depth) for now, before in pairs], 0.75))
        ** 2
    )


def _spread(places: Sequence[int], most: int = _SCORED) -> list[int]:
    """An odd step meets every type of picture."""
    return list(places[:: len(places) // most | 1])


def _levels(frame: Frame) -> np.ndarray:
    return frame.luma * np.float32(255 / frame.peak)


def _detail(levels: np.ndarray) -> np.ndarray:
    return levels - cv2.blur(levels, (31, 31))


def _is_still(change: np.ndarray) -> np.ndarray:
    return cv2.dilate(np.abs(cv2.blur(change, (7, 7))), np.ones((9, 9), np.uint8)) < _STILL


def _moves(change: np.ndarray) -> np.ndarray:
    return cv2.blur(np.abs(cv2.blur(change, (3, 3))), (9, 9)) > _MOTION


def _sum_of_squares(errors: np.ndarray, where: np.ndarray) -> float:
    return cv2.norm(errors, cv2.NORM_L2SQR, where.view(np.uint8))


def _mean_square(errors: np.ndarray) -> float:
    return float(np.vdot(errors, errors)) / max(errors.size, 1)
