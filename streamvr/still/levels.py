"""A still is worked out in floats, on the scale of 16-bit samples, and rounded once."""

import numpy as np

from streamvr.frame import Frame


def levels(frame: Frame) -> list[np.ndarray]:
    scale = np.float32(1 if frame.unrounded else 1 << 16 - frame.depth)
    return [plane * scale for plane in frame.unrounded or frame.planes]


def with_levels(frame: Frame, planes: list[np.ndarray]) -> Frame:
    """The `unrounded` samples are kept, for a node that brightens the picture."""

    def rounded(depth: int) -> list[np.ndarray]:
        samples = (np.rint(plane / (1 << 16 - depth)).clip(0, (1 << depth) - 1) for plane in planes)
        return [plane.astype(np.uint8 if depth == 8 else np.uint16) for plane in samples]

    return frame.replace(planes=rounded(frame.depth), unrounded=tuple(rounded(16)))
