"""Text, lines and boxes on a picture. Colours are BGR."""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

Colour = tuple[int, int, int]
INK, FAINT, GRID, PANEL = (45, 38, 33), (125, 115, 108), (228, 222, 218), (250, 247, 245)

_FONT = cv2.FONT_HERSHEY_SIMPLEX
_FRACTION_BITS = 4


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height

    def x(self, share: Any) -> Any:
        return self.left + share * self.width

    def y(self, share: Any) -> Any:
        """Upward from the bottom."""
        return self.bottom - share * self.height


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.pixels = np.full((height, width, 3), 255, np.uint8)

    def text(
        self, text: str, x: float, y: float, colour: Colour = INK, size: float = 0.5, align: float = 0
    ) -> int:
        """`align` is the share of the text that lies left of x. Returns where it ends."""
        text = text.encode("ascii", "replace").decode()  # all that OpenCV 4's font has
        (width, _), _ = cv2.getTextSize(text, _FONT, size, 1)
        left = round(x - align * width)
        cv2.putText(self.pixels, text, (left, round(y)), _FONT, size, colour, 1, cv2.LINE_AA)
        return left + width

    def heading(self, box: Box, title: str, note: str) -> None:
        end = self.text(title, box.left, box.top - 12, size=0.6)
        self.text(note, end + 12, box.top - 12, FAINT, size=0.45)

    def line(self, points: ArrayLike, colour: Colour, thickness: int = 1) -> None:
        fixed = np.rint(np.multiply(points, 1 << _FRACTION_BITS)).astype(np.int32)
        if len(fixed):
            ends = np.vstack([fixed, fixed[-1:]])  # so that a single point shows
            cv2.polylines(self.pixels, [ends], False, colour, thickness, cv2.LINE_AA, _FRACTION_BITS)

    def fill(self, box: Box, colour: Colour) -> None:
        self.pixels[box.top : box.bottom, box.left : box.right] = colour

    def paste(self, picture: np.ndarray, left: int, top: int) -> None:
        self.pixels[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
