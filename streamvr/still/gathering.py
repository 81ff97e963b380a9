"""What is kept of the frames around a moment: the nearest ones whole, and all of them in a few means."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from streamvr.frame import Frame, Planes

NEAR = 16  # frames on either side
_SLACK_S = 0.001  # Matroska rounds its times to this
# Stretches double in length away from the moment, so what stands still only briefly helps too.
_SHORTEST_S, _LONGEST_S = 0.1875, 3.0
_MOST_STRETCHES = 32


@dataclass(frozen=True, eq=False)
class Stretch:
    """The mean of consecutive frames."""

    planes: Planes  # at 16 bits
    frames: int
    keys: int  # how many of them were coded afresh
    distance: int  # from the moment, in stretches


@dataclass(frozen=True, eq=False)
class Surroundings:
    near: list[Frame]
    index: int  # of the moment's frame in `near`
    stretches: list[Stretch]  # the nearest first

    @property
    def moment(self) -> Frame:
        return self.near[self.index]


def gather(frames: Iterable[Frame], moment_s: float) -> Surroundings | None:
    """The moment's frame is the one that is shown then, or else the first. None if there is no frame."""
    before: deque[Frame] = deque(maxlen=NEAR + 1)
    after: list[Frame] = []
    stretches: deque[tuple[object, Stretch]] = deque(maxlen=_MOST_STRETCHES)

    def kept() -> Iterable[Frame]:
        for frame in frames:
            if not before or (frame.time <= moment_s + _SLACK_S and not after):
                before.append(frame)
            elif len(after) < NEAR:
                after.append(frame)
            yield frame

    for (number, kind), alike in groupby(kept(), lambda each: (_number(each.time - moment_s), _kind(each))):
        stretches.append((kind, _mean(alike, abs(number))))
    if not before:
        return None
    kind = _kind(before[-1])
    near = [frame for frame in [*before, *after] if _kind(frame) == kind]
    usable = sorted((each for its, each in stretches if its == kind), key=lambda each: each.distance)
    return Surroundings(near, near.index(before[-1]), usable)


def _kind(frame: Frame) -> object:
    """Equal for frames whose samples can be mixed."""
    return frame.layout, bool(frame.colour.full_range)


def _number(offset_s: float) -> int:
    """Of the stretch that lies so far from the moment: 0 around it, and negative before it."""
    far_s = abs(offset_s)
    doublings = math.log2(2 * max(min(far_s, _LONGEST_S) / _SHORTEST_S, 0.5))
    return int(math.copysign(int(doublings + max(far_s / _LONGEST_S - 1, 0)), offset_s))


def _mean(frames: Iterable[Frame], distance: int) -> Stretch:
    totals: list[np.ndarray] = []
    count = keys = 0
    for frame in frames:
        totals = totals or [np.zeros(plane.shape, np.uint32) for plane in frame.planes]
        for total, plane in zip(totals, frame.planes, strict=True):
            total += plane
        count, keys = count + 1, keys + (frame.picture_type == "I")
    scale = np.float32((1 << 16 - frame.depth) / count)
    planes = tuple(np.rint(total.astype(np.float32) * scale).astype(np.uint16) for total in totals)
    return Stretch(planes, count, keys, distance)
