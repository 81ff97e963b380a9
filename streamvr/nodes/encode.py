import re
from collections.abc import Iterator

from streamvr.frame import Frame
from streamvr.media.output.containers import container_for
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.copy_rules import standing_obstacle
from streamvr.node import Context, Node


class Encode(OutputSettings, Node):
    """Write a file, pictures, a pipe or a network stream, with the input's sound and subtitles."""

    _restored: bool = False  # a restorer comes before it, so it follows the copy policy

    def after(self, upstream: list[Node]) -> "Encode":
        placed = self.model_copy()
        placed._restored = any("copy_policy" in node.needs() for node in upstream)
        return placed

    def memory(self, live: bool) -> float:
        if self.copies:
            return 1
        return 8 if live else 80 if self.follow_input else 40  # references, look-ahead, and a trial

    def needs(self) -> frozenset[str]:
        if self.copies:
            return frozenset({"original"})
        needs = {"quantisers"} if self.follow_input else set()
        if self.pixel_format and re.search(r"(9|1[0246])[lb]e$", self.pixel_format):
            needs.add("unrounded")
        return frozenset(needs if self.needs_pixels() else needs | {"follow_input"})

    def needs_pixels(self) -> bool:
        container = container_for(self.location, self.format, self.codec)
        return not self.copies and bool(standing_obstacle(container, self))

    def writes(self) -> list[str]:
        # Each segment takes a name that is free, so there is nothing to check beforehand.
        return [f"segments://{self.url}"] if self.segment_s else self.location.files()

    def prepare(self, context: Context) -> None:
        if self.codec and not self.copies:
            from streamvr.media.output.video import hardware

            hardware.check(self.codec, self.pixel_format)

    def run(self, context: Context, frames: Iterator[Frame]) -> None:
        from streamvr.media.output.writing import write_frames

        if not context.live:
            self.prepare(context)
        write_frames(frames, self, context, restored=self._restored)
