"""A whole picture for one field, from the two fields on each side of it and the motion between them."""

import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.kernels.block_error import BLOCK
from streamvr.kernels.canvas import Canvas
from streamvr.kernels.motion import Pyramid, estimate_motion
from streamvr.kernels.warp import warp
from streamvr.restoration.deinterlace.kernel import bounded_rows, missing_rows
from streamvr.restoration.deinterlace.rule import COLUMNS, ROWS, Around, Task, fitted_weights

Neighbours = tuple[Frame | None, Frame, Frame | None]  # None at an end of the stream, and at a gap

_KEPT = 7  # fields. Five are in use at once, and with two more none is read twice
_LARGE = 1_000_000  # samples. Above this, colour takes the cheap way, which saves a third of the time


def weave(frame: Frame, other: Frame, parity: int) -> Planes:
    """The rows of this parity from `frame`, and the rest from `other`."""
    planes = tuple(plane.copy() for plane in other.planes)
    for plane, source in zip(planes, frame.planes, strict=True):
        plane[parity::2] = source[parity::2]
    return planes


class _Field:
    """One field as the kernels read it. Its memory serves one field after another."""

    def __init__(self, like: Frame) -> None:
        self.canvases = [Canvas(_rows(plane, 0).shape, like.depth) for plane in like.planes]
        self.pyramid = Pyramid(_rows(like.luma, 0), like.depth)

    def load(self, frame: Frame, parity: int) -> None:
        planes = [_rows(plane, parity) for plane in frame.planes]
        self.pyramid.load(planes[0])
        for canvas, plane in zip(self.canvases, planes, strict=True):
            canvas.load(plane)


class Fields:
    """Serves a stream of one layout, and keeps the fields that it has read lately."""

    def __init__(self, like: Frame) -> None:
        self._kept: dict[tuple[Frame, int], _Field] = {}
        self._moved: list[_Field] = []
        self._followed = 1 if like.luma.size > _LARGE else len(like.planes)  # planes that follow the motion

    def whole(self, frames: Neighbours, first: int, index: int) -> Planes:
        """The picture at the moment of the middle frame's earlier (0) or later (1) field."""
        frame, planes = frames[1], []
        for i, task in enumerate(self.tasks(frames, first, index)):
            follows = i < self._followed
            plane = (
                missing_rows(task, fitted_weights(), frame.depth)
                if follows
                else bounded_rows(task, frame.depth)
            )
            plane[task.parity :: 2] = frame.planes[i][task.parity :: 2]
            planes.append(plane)
        return tuple(planes)

    def tasks(self, frames: Neighbours, first: int, index: int) -> list[Task]:
        """One for each plane, which holds until the next call. `first` is the earlier field's parity."""
        (before, frame, after), parity = frames, first ^ index
        own = self._field(frame, parity)
        # At an end of the stream, the fields of one side stand in for those of the other.
        sides = [self._field(each, 1 - parity) for each in frames[index : index + 2] if each]
        outer = [self._field(each, parity) for each in (before, after) if each] or sides
        # Rows of the two parities lie half a field's row apart, which is no motion.
        offset = np.array([parity - 0.5, 0], np.float32)
        motion = [estimate_motion(own.pyramid, side.pyramid, sigma=1) - offset for side in sides]
        self._moved = self._moved or [_Field(frame), _Field(frame)]
        moved = self._moved[: len(sides)]
        around = own, outer[0], outer[-1], sides[0], sides[-1], moved[0], moved[-1]
        tasks = []
        for i, plane in enumerate(frame.planes):
            (down, across), facts = frame.subsampling(plane), np.empty(0, np.float32)
            if i < self._followed:
                for side, target, vectors in zip(sides, moved, motion, strict=True):
                    warp(side.canvases[i], target.canvases[i], vectors, (down, across))
                facts = _facts([each / np.array([down, across], np.float32) for each in motion])
                facts = facts.repeat(BLOCK // COLUMNS // across, axis=2)
            canvases = Around(*(field.canvases[i].samples for field in around))
            tasks.append(Task(canvases, parity, plane.shape, facts, BLOCK // ROWS // down))
        return tasks

    def _field(self, frame: Frame, parity: int) -> _Field:
        field = self._kept.pop((frame, parity), None)
        if field is None:
            field = self._kept.pop(next(iter(self._kept))) if len(self._kept) == _KEPT else _Field(frame)
            field.load(frame, parity)
        self._kept[frame, parity] = field
        return field


def _rows(plane: np.ndarray, parity: int) -> np.ndarray:
    """Where the height is odd, the bottom field repeats its last row."""
    rows = plane[parity::2]
    return np.r_[rows, rows[-1:]] if parity and len(plane) % 2 else rows


def _facts(motion: list[np.ndarray]) -> np.ndarray:
    """Where between two rows the vectors point, how uneven and how fast they are, and if a side is absent."""
    back, forth = motion[0], motion[-1]
    waves = [wave(2 * np.pi * each[..., 0]) for each in (back, forth) for wave in (np.cos, np.sin)]
    sizes = [np.log(each[..., 0] + each[..., 1] + 0.1) for each in map(np.abs, (back + forth, back - forth))]
    return np.stack([*waves, *sizes, np.full_like(waves[0], len(motion) == 1)], axis=1)
