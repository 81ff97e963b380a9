from collections.abc import Iterable
from typing import ClassVar

from streamvr.frame import Frame
from streamvr.media.input.settings import InputSettings
from streamvr.node import Context, Node


class Decode(InputSettings, Node):
    """Read a file, pictures, a pipe, a network stream or a local camera."""

    min_inputs: ClassVar[int] = 0
    max_inputs: ClassVar[int] = 0

    def memory(self, live: bool) -> float:
        return 8  # reference pictures, and those of the decoder's threads

    def reads(self) -> list[str]:
        return ["/dev/stdin"] if self.location.is_pipe else self.location.files()

    def run(self, context: Context) -> Iterable[Frame]:
        from streamvr.media.copying.install import open_source

        return open_source(self, context)
