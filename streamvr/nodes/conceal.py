from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Literal

from streamvr.frame import Frame
from streamvr.node import Context, Node

if TYPE_CHECKING:
    from streamvr.media.input.source import Source


class Conceal(Node):
    """Repair lost slices and pictures of H.264, HEVC and MPEG-2 inside the decoder, before they spread."""

    in_decoder: ClassVar[bool] = True

    method: Literal["auto", "paper"] = "auto"
    """`paper` is the published method: inpainting, and the most frequent vector of the neighbours."""

    def memory(self, live: bool) -> float:
        return 8  # references, and the decoder's pictures that they keep

    def prepare(self, context: Context) -> None:
        from streamvr.restoration.conceal.methods import compile_kernels

        compile_kernels(self.method)

    def run(self, context: Context, source: "Source") -> Iterator[Frame]:
        from streamvr.media.conceal.install import install
        from streamvr.restoration.conceal.methods import repair

        install(source, context, lambda damaged: repair(self.method, damaged))
        yield from source
