from collections.abc import Iterator

import numpy as np
from pydantic import Field

from streamvr.errors import StreamvrError
from streamvr.frame import Frame
from streamvr.node import Context, Node


class Crop(Node):
    """Keep a rectangle of each picture, as it is stored, before any rotation."""

    x: int = Field(0, ge=0)
    """The left edge. It must be even where chroma has half the width."""
    y: int = Field(0, ge=0)
    """The top edge. It must be even where chroma has half the height."""
    width: int | None = Field(None, ge=1)
    """By default, up to the right edge."""
    height: int | None = Field(None, ge=1)
    """By default, down to the bottom edge."""

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        for frame in frames:
            cropped = frame.with_planes(self._part(plane, frame) for plane in frame.planes)
            yield cropped if frame.alpha is None else cropped.replace(alpha=self._part(frame.alpha, frame))

    def _part(self, plane: np.ndarray, frame: Frame) -> np.ndarray:
        right, bottom = (
            self.x + (self.width or frame.width - self.x),
            self.y + (self.height or frame.height - self.y),
        )
        if not (self.x < right <= frame.width and self.y < bottom <= frame.height):
            raise StreamvrError(f"the rectangle does not fit in a picture of {frame.width}x{frame.height}")
        down, across = frame.subsampling(plane)
        if self.x % across or self.y % down:
            raise StreamvrError("x and y must be even, because this video's chroma has half the size")
        return plane[self.y // down : -(-bottom // down), self.x // across : -(-right // across)]
