from collections.abc import Iterator

from streamvr.frame import Frame
from streamvr.media.output.containers import container_for
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.copy_rules import standing_obstacle
from streamvr.node import Context, Node
from streamvr.options import Queueing


class Encode(OutputSettings, Node):
    """Write a file, pictures, a pipe or a network stream, with the input's sound and subtitles."""

    def memory(self, live: bool) -> float:
        return 8 if live else 80 if self.follow_input else 40  # references, look-ahead, and a trial

    def needs(self) -> frozenset[str]:
        quality = {"quantisers"} if self.follow_input else set()
        return frozenset(quality if self.needs_pixels() else quality | {"packets"})

    def needs_pixels(self) -> bool:
        return bool(standing_obstacle(container_for(self.location, self.format, self.codec), self))

    def writes(self) -> list[str]:
        # Each segment takes a name that is free, so there is nothing to check beforehand.
        return [f"segments://{self.url}"] if self.segment_s else self.location.files()

    def queueing(self, live: bool) -> Queueing:
        """A stalled server must not hold up a recording that shares its frames."""
        if live and self.location.scheme:
            return Queueing(size=16, when_full="drop_oldest")
        return super().queueing(live)

    def prepare(self, context: Context) -> None:
        if self.codec:
            from streamvr.media.output.video import hardware

            hardware.check(self.codec, self.pixel_format)

    def run(self, context: Context, frames: Iterator[Frame]) -> None:
        from streamvr.media.output.writing import write_frames

        if not context.live:
            self.prepare(context)
        write_frames(frames, self, context)
