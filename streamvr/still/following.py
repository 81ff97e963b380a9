"""Denoising one frame with its neighbours, after they were warped onto it.

A denoiser's blocks follow the motion only roughly. So a first pass serves to find the motion of every
pixel, and a second runs on frames in which nothing moves any more.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import cv2
import numpy as np

from streamvr.frame import Frame
from streamvr.kernels.pool import parallel_map
from streamvr.node import Context
from streamvr.nodes.denoise import Denoise
from streamvr.still.levels import levels

_REACH = 12  # frames on either side that are warped
_SECOND_SHARE = 0.6  # the passes err differently, so their mean is better than either
_FLOW_PIXELS = 300_000  # larger pictures are halved for the search
_LEAST_FLOW_SIDE = 32  # OpenCV's search refuses pictures that are too small for its pyramid


def along_the_motion(
    frames: list[Frame], index: int, options: Denoise, found: Callable[[str, float | str], None]
) -> list[np.ndarray]:
    """The `levels` of the frame at `index`, restored. The frames are of one layout."""
    denoise, context = options.model_copy(update={"scene_memory": False}), Context()
    # Nothing is in a hurry here, and a gap in time is only more motion.
    frames = [frame.replace(arrived=None, discontinuity=False) for frame in frames]
    pilots = list(denoise.run(context, iter(frames)))
    for name, value in context.findings.items():
        found(name, value)
    first = levels(pilots[index])
    if pilots[index].planes is frames[index].planes or min(first[0].shape) < _LEAST_FLOW_SIDE:
        return first

    shots = np.cumsum([each.scene_cut for each in pilots])
    shot = [i for i in range(len(frames)) if shots[i] == shots[index] and abs(i - index) <= _REACH]
    sides = [[i for i in reversed(shot) if i < index], [i for i in shot if i > index]]
    before, after = parallel_map(lambda side: list(_aligned(frames, pilots, index, side)), sides)
    again = denoise.run(Context(), iter([*reversed(before), frames[index], *after]))
    second = levels(next(islice(again, len(before), None)))
    return [a + _SECOND_SHARE * (b - a) for a, b in zip(first, second, strict=True)]


def _aligned(frames: list[Frame], pilots: list[Frame], index: int, side: list[int]) -> Iterator[Frame]:
    """The frames of one side, going outward, each warped onto the one at `index`.

    The search is dense inverse search (Kroeger et al., 2016).
    """
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    anchor = previous = _searchable(pilots[index])
    flow = np.zeros((*anchor.shape, 2), np.float32)
    for number in side:
        picture = _searchable(pilots[number])
        flow = _chained(flow, search.calc(previous, picture, None))  # type: ignore[call-overload]
        # The errors of the steps would add up, so what is left is measured against the anchor itself.
        flow = _chained(search.calc(anchor, _warped(picture, flow), None), flow)  # type: ignore[call-overload]
        frame, previous = frames[number], picture
        yield frame.replace(planes=[np.minimum(_warped(plane, flow), frame.peak) for plane in frame.planes])


def _searchable(frame: Frame) -> np.ndarray:
    picture = cv2.convertScaleAbs(frame.luma, alpha=255 / frame.peak)
    while picture.size > _FLOW_PIXELS and min(picture.shape) >= 2 * _LEAST_FLOW_SIDE:
        picture = cv2.resize(picture, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return picture


def _chained(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first + _warped(second, first, cv2.INTER_LINEAR)


def _warped(plane: np.ndarray, flow: np.ndarray, interpolation: int = cv2.INTER_LANCZOS4) -> np.ndarray:
    """A flow is (rows, columns, 2): how far right and down to fetch from. It may be of another size."""
    height, width = plane.shape[:2]
    places = cv2.resize(flow, (width, height))
    places[..., 0] = places[..., 0] * (width / flow.shape[1]) + np.arange(width, dtype=np.float32)
    places[..., 1] = places[..., 1] * (height / flow.shape[0]) + np.arange(height, dtype=np.float32)[:, None]
    return cv2.remap(plane, places, None, interpolation, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
