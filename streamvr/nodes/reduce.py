from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from streamvr.frame import Frame
from streamvr.node import Context, Node


class Reduce(Node):
    """Keep a few key frames whole and shrink the frames between them, for `rebuild` to restore."""

    factor: int = Field(4, ge=2, le=16)
    """How many times narrower and lower the small frames are."""

    between: int = Field(2, ge=1, le=250)
    """The number of small frames between two key frames."""

    keys: Literal["fixed", "adaptive"] = "fixed"
    """`adaptive` takes a key frame early at a cut or when something new appears, and no more on average."""

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.mixedres.reduction import reduce

        for frame in reduce(frames, self.factor, self.between, adaptive=self.keys == "adaptive"):
            if not frame.is_reduced:
                context.count("key_frames")
            yield frame
