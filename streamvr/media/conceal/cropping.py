"""Cutting off the rows and columns that a codec hides. They are repaired too, as it predicts from them."""

from typing import Any

import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.restoration.conceal.damaged import BLOCK


def cropped(frame: Frame, whole: Planes, crop: tuple[int, int, int, int], **properties: Any) -> Frame:
    """`crop` is left, right, top and bottom. `whole` and `properties` are the uncropped picture's."""
    left, right, top, bottom = crop
    height, width = frame.height - top - bottom, frame.width - left - right
    if not any(crop) or height <= 0 or width <= 0:
        return frame.replace(planes=whole, **properties)
    planes = []
    for plane in whole:
        down, across = frame.subsampling(plane)
        planes.append(plane[top // down :, left // across :][: -(-height // down), : -(-width // across)])
    if (lost := properties["loss_mask"]) is not None:
        lost = _visible(lost, top, height, left, width)
        properties["loss_mask"] = lost if lost.any() else None
    if quantisers := properties.get("quantisers"):
        steps = _visible(quantisers.steps, top, height, left, width)
        properties["quantisers"] = type(quantisers)(quantisers.codec, steps, quantisers.matrix)
    return frame.replace(planes=tuple(planes), **properties)


def _visible(blocks: np.ndarray, top: int, height: int, left: int, width: int) -> np.ndarray:
    return blocks[top // BLOCK :, left // BLOCK :][: -(-height // BLOCK), : -(-width // BLOCK)]
