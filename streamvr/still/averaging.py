"""Adding the long mean of the scene to a restored picture, wherever the two agree.

Stretches of frames are taken in turn, going outward. Each is compared with the estimate so far, and may
differ from it only by what their errors explain. So the test tightens as the estimate improves, and
whatever slips through is about as faint as the error that it replaces.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from streamvr.restoration.memory.light import Light, fit_light
from streamvr.still.errors import Errors
from streamvr.still.gathering import Stretch, Surroundings
from streamvr.still.levels import levels

_CELL, _LIGHT_CELL = 4, 16  # luma samples on a side
_AROUND = (3, 3)  # cells that are judged together
_ROUNDING = 256**2 / 50  # a difference of this variance never counts
# Denoisers and encoders err most where there is detail. These are factors on their usual error.
_IN_FLAT, _IN_DETAIL = 0.4, 1.6
# From agreeing to differing, as multiples of the expected variance: of samples, and of their local mean.
_GRAIN, _SHADE = (1.4, 2.6), (0.2, 0.5)
_NOVEL = (0.8, 1.1)  # a stretch's distance from the decoded frame, over that from the restored one
_FIXED_CAMERA = (0.35, 0.6)  # from hardly to surely, as the share of the detail that agrees


def with_long_mean(
    restored: list[np.ndarray], around: Surroundings, errors: Sequence[Errors]
) -> tuple[list[np.ndarray], float]:
    """The better picture as `levels`, and how many frames were added to its median sample."""
    luma, stretches, decoded = errors[0], around.stretches, levels(around.moment)[0]
    if not luma.restored:
        return restored, 0
    gop = sum(each.frames for each in stretches) / max(sum(each.keys for each in stretches), 1)
    detail = _detail(restored[0], luma)
    uneven = _IN_FLAT + (_IN_DETAIL - _IN_FLAT) * detail
    # A frame's weight in the mean, where the restored picture has 1.
    worth = luma.restored * uneven / (luma.lasting + luma.coding * uneven * gop)
    estimate, counts = [plane.copy() for plane in restored], np.zeros_like(detail)
    for stretch in stretches:
        planes = _relit(stretch, estimate[0], luma)
        changes = [new - old for new, old in zip(planes, estimate, strict=True)]
        agreement = np.ones_like(detail)
        for change, error in zip(changes, errors, strict=True):
            known = error.restored * uneven / (1 + counts * worth)
            expected = known + error.of_mean(stretch.frames, stretch.keys, uneven)
            agreement = np.minimum(agreement, _agreement(change, expected, error))
        agreement *= np.interp(np.average(agreement, weights=detail + 0.01), _FIXED_CAMERA, (0, 1))
        added = cv2.blur(cv2.erode(agreement, np.ones(_AROUND)), _AROUND) * stretch.frames
        added *= _novelty(planes[0], decoded, restored[0])
        counts += added
        for plane, change in zip(estimate, changes, strict=True):
            plane += change * cv2.resize(added * worth / (1 + counts * worth), plane.shape[::-1])
    return estimate, float(np.median(counts))


def _detail(luma: np.ndarray, errors: Errors) -> np.ndarray:
    """For each cell, from 0 where it is flat to 1 where its texture is far above the errors."""
    texture = _power(luma - cv2.blur(luma, (5, 5)), _grid(luma, _CELL))
    return texture / (texture + 3 * errors.restored)


def _relit(stretch: Stretch, luma: np.ndarray, errors: Errors) -> list[np.ndarray]:
    """In the light of the moment."""
    planes = [plane.astype(np.float32) for plane in stretch.planes]
    now, then = (_cells(plane, _grid(luma, _LIGHT_CELL)).ravel() for plane in (luma, planes[0]))
    light = fit_light(now, then, np.ones_like(now), Light(), errors.restored)
    pairs = zip(planes, [light, light.of_chroma(), light.of_chroma()], strict=False)
    return [plane * np.float32(gain) + np.float32(offset) for plane, (gain, offset) in pairs]


def _agreement(change: np.ndarray, expected: np.ndarray, errors: Errors) -> np.ndarray:
    """For each cell, from 0 to 1."""
    grid = expected.shape
    if errors.local is not None:
        expected = expected * cv2.resize(np.maximum(errors.local, 0.25), grid[::-1])
    expected = expected + _ROUNDING
    grain = _power(change, grid) / expected
    samples = change.size / expected.size / _CELL**2  # a mean of subsampled chroma has fewer
    shade = cv2.blur(_cells(change, grid), _AROUND) ** 2 * samples / expected
    return np.minimum(np.interp(grain, _GRAIN, (1, 0)), np.interp(shade, _SHADE, (1, 0))).astype(np.float32)


def _novelty(luma: np.ndarray, decoded: np.ndarray, restored: np.ndarray) -> np.ndarray:
    """For each cell, 0 where a stretch is nearer to the decoded frame than to the restored one.

    There it repeats the encoder's error, which averaging would bring back.
    """
    grid = _grid(luma, _CELL)
    ratio = _power(luma - decoded, grid) / (_power(luma - restored, grid) + _ROUNDING)
    return np.interp(ratio, _NOVEL, (0, 1)).astype(np.float32)


def _power(plane: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    return cv2.blur(_cells(plane * plane, grid), _AROUND)


def _grid(plane: np.ndarray, cell: int) -> tuple[int, ...]:
    return tuple(-(-size // cell) for size in plane.shape)


def _cells(plane: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    return cv2.resize(plane, grid[::-1], interpolation=cv2.INTER_AREA)
