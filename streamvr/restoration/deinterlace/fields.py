"""A whole picture for one field."""

import numpy as np

from streamvr.frame import Frame, Planes


def weave(frame: Frame, other: Frame, parity: int) -> Planes:
    """The rows of this parity from `frame`, and the rest from `other`."""
    planes = tuple(plane.copy() for plane in other.planes)
    for plane, source in zip(planes, frame.planes, strict=True):
        plane[parity::2] = source[parity::2]
    return planes


class Fields:
    def whole(
        self, before: Frame | None, frame: Frame, after: Frame | None, first: int, index: int
    ) -> Planes:
        """The picture at the moment of the frame's earlier (0) or later (1) field."""
        missing, planes = 1 - (first ^ index), tuple(plane.copy() for plane in frame.planes)
        for plane in planes:
            rows = np.pad(plane, ((1, 1), (0, 0)), "reflect").astype(np.uint32)
            plane[missing::2] = (rows[missing:-2:2] + rows[missing + 2 :: 2] + 1) >> 1
        return planes
