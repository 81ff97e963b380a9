from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from streamvr.frame import Frame
from streamvr.node import Context, Node
from streamvr.options import Queueing


class Rebuild(Node):
    """Give every frame of mixed-resolution video its full size, with detail from the key frames.

    The input is what `reduce` made, or two streams of one scene: `input: [small, large]`.
    """

    max_inputs: ClassVar[int] = 2

    method: Literal["auto", "homography"] = "auto"
    """`auto` follows dense motion. `homography` is Inada's method, with two rigid layers."""

    lookahead: bool = True
    """Wait for the next key frame. Without it there is no delay, and only past key frames are used."""

    masks: str | None = None
    """For `homography`: a folder with a picture for each frame, white where the foreground is."""

    offset_s: float = Field(0.0, ge=-86_400, le=86_400)
    """With two inputs: what to add to the large one's times to bring it in step with the small one."""

    @model_validator(mode="after")
    def _masks_have_a_use(self) -> Self:
        if self.masks is not None and self.method != "homography":
            raise ValueError("`masks` needs `method: homography`")
        return self

    def delay(self, live: bool) -> int:
        return 2 if self.lookahead else 0  # the stream decides; this is what `reduce` makes by default

    def memory(self, live: bool) -> float:
        return 40  # two key frames and the work between them, in floats

    def queueing(self, live: bool) -> Queueing:
        """The work comes in a burst after each key frame, and frames go on arriving meanwhile."""
        return Queueing(size=32) if live and self.lookahead else super().queueing(live)

    def needs(self) -> frozenset[str]:
        return frozenset({"mixed", "quantisers"})

    def prepare(self, context: Context) -> None:
        from streamvr.restoration.mixedres.transfer import compile_kernels

        if self.method == "auto":
            compile_kernels()

    def run(
        self, context: Context, frames: Iterator[Frame], large: Iterator[Frame] | None = None
    ) -> Iterator[Frame]:
        from streamvr.restoration.mixedres.homography import Homographies
        from streamvr.restoration.mixedres.joining import join
        from streamvr.restoration.mixedres.masks import with_masks
        from streamvr.restoration.mixedres.timeline import LateKey, rebuild
        from streamvr.restoration.mixedres.transfer import DetailTransfer

        mixed: Iterable[Frame | LateKey] = frames
        if large is not None:
            mixed = join(context, frames, large, Fraction(self.offset_s).limit_denominator(90_000))
        if self.masks is not None:
            mixed = with_masks(context, mixed, Path(self.masks))
        yield from rebuild(
            mixed, DetailTransfer() if self.method == "auto" else Homographies(), self.lookahead
        )
