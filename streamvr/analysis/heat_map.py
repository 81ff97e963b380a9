"""A frame tinted by its mosquito map, with a close-up of the worst place."""

import cv2
import numpy as np

from streamvr.analysis.canvas import FAINT, Box, Canvas
from streamvr.frame import Frame
from streamvr.metrics.blocks import BLOCK, eight_bits

_HOTTEST = 20  # 8-bit levels
_LEGEND_HEIGHT = 44
_ZOOM = 4


def draw_heat_map(canvas: Canvas, box: Box, frame: Frame, note: str) -> None:
    canvas.heading(box, "mosquito map", note)
    grey, heat = _as_played(frame)
    natural = np.array([frame.width * float(frame.aspect or 1), frame.height])
    natural = natural[::-1] if round(frame.rotation / 90) % 2 else natural
    size = np.maximum(natural * min((box.width, box.height - _LEGEND_HEIGHT) / natural), 1).astype(int)
    method = cv2.INTER_AREA if size[0] < grey.shape[1] else cv2.INTER_LINEAR
    picture = _tinted(*(cv2.resize(plane, tuple(size), interpolation=method) for plane in (grey, heat)))
    canvas.paste(picture, box.left, box.top)
    _legend(canvas, Box(box.left, box.top + len(picture) + 14, 320, 12))

    used = len(picture) + _LEGEND_HEIGHT + 46
    if box.height - used >= 64:
        rest = box._replace(top=box.top + used, height=box.height - used)
        left, top, right, bottom = _close_up(canvas, rest, grey, heat)
        corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])
        canvas.line(corners * size / grey.shape[::-1] + (box.left, box.top), (255, 255, 255))


def _as_played(frame: Frame) -> list[np.ndarray]:
    """The luma and the map at its size, turned and mirrored as a player would."""
    heat = cv2.resize(frame.maps["mosquito"], None, fx=BLOCK, fy=BLOCK)[: frame.height, : frame.width]
    turned = (
        np.rot90(each, round(frame.rotation / 90)) for each in (eight_bits(frame.luma, frame.depth), heat)
    )
    return [np.ascontiguousarray(plane[:, ::-1] if frame.mirrored else plane) for plane in turned]


def _tinted(grey: np.ndarray, levels: np.ndarray) -> np.ndarray:
    share = (levels / _HOTTEST).clip(0, 1)
    colours = cv2.applyColorMap(((0.15 + 0.8 * share) * 255).astype(np.uint8), cv2.COLORMAP_INFERNO)
    opacity = np.minimum(1.8 * share, 0.62)[..., None]
    return (grey[..., None] * (1 - opacity) + colours * opacity).astype(np.uint8)


def _legend(canvas: Canvas, bar: Box) -> None:
    levels = np.tile(np.linspace(0, _HOTTEST, bar.width), (bar.height, 1))
    canvas.paste(_tinted(np.full(levels.shape, 128), levels), bar.left, bar.top)
    for tick in range(0, _HOTTEST + 1, 5):
        canvas.text(str(tick), bar.x(tick / _HOTTEST), bar.bottom + 18, FAINT, 0.42, align=0.5)
    canvas.text("estimated coding error near edges, in 8-bit levels", bar.right + 16, bar.bottom, FAINT, 0.45)


def _close_up(canvas: Canvas, box: Box, grey: np.ndarray, heat: np.ndarray) -> tuple[int, int, int, int]:
    """Returns the left, top, right and bottom of the part that it shows."""
    height, width = min(box.height // _ZOOM, grey.shape[0]), min(box.width // _ZOOM, grey.shape[1])
    means = cv2.blur(heat, (width, height), anchor=(0, 0))[: 1 - height or None, : 1 - width or None]
    left, top = cv2.minMaxLoc(means)[3]
    part = grey[top : top + height, left : left + width].repeat(_ZOOM, axis=0).repeat(_ZOOM, axis=1)
    canvas.heading(box, "close-up", f"the worst place, {_ZOOM} times enlarged")
    canvas.paste(part[..., None], box.left, box.top)
    return left, top, left + width, top + height
