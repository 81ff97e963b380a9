from collections.abc import Iterator
from typing import Literal

from streamvr.frame import Frame
from streamvr.node import Context, Node


class Deinterlace(Node):
    """Make a frame of each field, undo 3:2 pulldown, and leave progressive video alone."""

    order: Literal["auto", "top", "bottom"] = "auto"
    """Take every frame as interlaced, with this field first; `auto` finds out from the pixels."""

    def delay(self, live: bool) -> int:
        return 1 if live or self.order != "auto" else 50

    def memory(self, live: bool) -> float:
        return self.delay(live) + 14

    def needs(self) -> frozenset[str]:
        return frozenset({"fields"})  # a denoiser before it can't trust the flag

    def prepare(self, context: Context) -> None:
        import numpy as np

        large = Frame((np.zeros((1080, 1440), np.uint8),) * 3)  # it takes every kernel
        list(Deinterlace(order="top").run(Context(), iter([large])))

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.deinterlace.stream import deinterlaced

        return deinterlaced(frames, self.order, context)
