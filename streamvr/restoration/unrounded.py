"""Restoring at 16 bits, for a node that will stretch the levels afterwards, or for a deeper output."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.exposure.metering import TOO_DARK, wanted_lift

_READING_INTERVAL = 13  # frames
_LIT_FRAMES = 1000  # a change of depth starts the restorer afresh, so the light must have come to stay


def with_unrounded(
    frames: Iterator[Frame], restore: Callable[[Iterator[Frame]], Iterator[Frame]], always: bool
) -> Iterator[Frame]:
    """The restored frames at their own depth, each with its `unrounded` samples: `always`, or in the dark."""
    waiting: deque[tuple[Frame, Frame]] = deque()

    def widened() -> Iterator[Frame]:
        dark_until = 0
        for number, frame in enumerate(frames):
            if number % _READING_INTERVAL == 0 and wanted_lift(frame) >= TOO_DARK:
                dark_until = number + _LIT_FRAMES
            if frame.depth == 16 or not (always or number < dark_until):
                waiting.append((frame, frame))
                yield frame
                continue
            planes = [np.left_shift(plane, 16 - frame.depth, dtype=np.uint16) for plane in frame.planes]
            waiting.append((frame, frame.replace(planes=planes, depth=16, pixels=frame.pixels)))
            yield waiting[-1][1]

    for restored in restore(widened()):
        frame, wide = waiting.popleft()
        if restored.planes is wide.planes:
            yield frame.replace(scene_cut=restored.scene_cut)
        elif wide is frame:
            yield restored
        else:
            planes = [_narrowed(plane, frame) for plane in restored.planes]
            yield restored.replace(
                planes=planes, depth=frame.depth, pixels=restored.pixels, unrounded=restored.planes
            )


def _narrowed(plane: np.ndarray, like: Frame) -> np.ndarray:
    shift = 16 - like.depth
    half = (1 << shift) // 2
    return ((np.minimum(plane, 0xFFFF - half) + half) >> shift).astype(like.luma.dtype)
