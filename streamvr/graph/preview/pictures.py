"""A pair of frames and its overlays as files that a browser shows: upright, in RGB, of bounded size."""

import dataclasses

import cv2
import numpy as np

from streamvr.frame import Frame
from streamvr.graph.preview import Preview, View
from streamvr.graph.preview.tap import Pair
from streamvr.metrics.blocks import BLOCK
from streamvr.metrics.mosquito import mosquito
from streamvr.rgb import to_interleaved, upright

_LONGEST_SIDES = {"small": 320, "usual": 1280, "sharp": 4096}
_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 92)  # high enough to keep the noise and to add no artefacts that show
_BT709, _UNSPECIFIED = 1, 2
_MACROBLOCK, _OVERLAY_CELL = 16, 4
_LOST_BGRA = np.array([(0, 0, 0, 0), (109, 77, 255, 170)], np.uint8)
_ERROR_LEVELS = (2, 5, 9, 16)  # RMS error in 8-bit levels; the page's legend shows these colours
_ERROR_BGRA = ((255, 92, 124, 0), (255, 92, 124, 100), (60, 140, 255, 135), (110, 240, 255, 170))


def draw(pair: Pair, view: View) -> Preview:
    sides = {"before": pair.before, "after": pair.after}
    facts = {"in_step": pair.in_step} | {side: _facts(frame) for side, frame in sides.items()}
    if view.size == "still":
        return Preview(facts, {"after": _jpeg(_with_square_pixels(pair.after), pair.after)})
    files = {side: _jpeg(to_bgr(frame, _LONGEST_SIDES[view.size]), frame) for side, frame in sides.items()}
    if view.mosquito:  # the estimate rests on the codec's traces, which filtering removes
        errors = mosquito(pair.before.luma, pair.before.depth).map
        files["mosquito"] = _overlay(_heat(errors), BLOCK, pair.before)
    if pair.lost is not None:
        files["loss"] = _overlay(_LOST_BGRA[pair.lost.astype(np.uint8)], _MACROBLOCK, pair.before)
    return Preview(facts, files)


def to_bgr(frame: Frame, longest_side: int) -> np.ndarray:
    """Shrunk by a whole factor, which is several times quicker than by any other."""
    factor = -(-max(frame.width, frame.height) // longest_side)
    size = max(frame.width // factor, 1), max(frame.height // factor, 1)
    planes, colour = tuple(_resized(plane, size) for plane in frame.planes), frame.colour
    if colour.matrix == _UNSPECIFIED and frame.height > 576:  # as players guess
        colour = dataclasses.replace(colour, matrix=_BT709)
    return to_interleaved(Frame(planes, depth=frame.depth, colour=colour), rgb=False)


def _with_square_pixels(frame: Frame) -> np.ndarray:
    """For a program that knows no other kind."""
    picture = to_bgr(frame, max(frame.width, frame.height))
    width = round(frame.width * min(max(frame.aspect or 1, 1 / 4), 4))
    return cv2.resize(picture, (max(width, 1), frame.height), interpolation=cv2.INTER_CUBIC)


def _jpeg(picture: np.ndarray, frame: Frame) -> bytes:
    return cv2.imencode(".jpg", upright(picture, frame), _JPEG)[1].tobytes()


def _resized(plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if plane.shape[::-1] == size:
        return plane
    return cv2.resize(
        plane, size, interpolation=cv2.INTER_AREA if plane.shape[1] > size[0] else cv2.INTER_LINEAR
    )


def _heat(errors: np.ndarray) -> np.ndarray:
    channels = [np.interp(errors, _ERROR_LEVELS, channel) for channel in zip(*_ERROR_BGRA, strict=True)]
    return np.dstack(channels).astype(np.uint8)


def _overlay(colours: np.ndarray, block: int, frame: Frame) -> bytes:
    """In cells smaller than a block, since the last row and column of blocks may hang over the edge."""
    rows, columns = (
        np.minimum(np.arange(0, length, _OVERLAY_CELL) // block, blocks - 1)
        for length, blocks in zip(frame.luma.shape, colours.shape[:2], strict=True)
    )
    return cv2.imencode(".png", upright(colours.take(rows, 0).take(columns, 1), frame))[1].tobytes()


def _facts(frame: Frame) -> dict[str, object]:
    shape = float(frame.aspect or 1) * frame.width / frame.height
    return {
        "width": frame.width,
        "height": frame.height,
        "depth": frame.depth,
        "stale": frame.pixels == "stale",
        "seconds": float(frame.time),
        "shape": 1 / shape if round(frame.rotation / 90) % 2 else shape,
    }
