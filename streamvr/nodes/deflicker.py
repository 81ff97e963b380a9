from collections.abc import Iterator

from streamvr.frame import Frame, Planes
from streamvr.node import Context, Node

_LOOK_AHEAD = 24  # frames


class Deflicker(Node):
    """Remove the flicker of lamps, rolling bands and pumping exposure, and leave steady light alone."""

    def delay(self, live: bool) -> int:
        return 0 if live else _LOOK_AHEAD

    def prepare(self, context: Context) -> None:
        import numpy as np

        frames = (Frame((np.full((16, 16), 100 + 9 * (time % 3), np.uint8),)) for time in range(24))
        list(self.run(Context(), frames))

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.flicker.steadying import Deflickerer
        from streamvr.temporal.shots import filter_shots

        def finish(frame: Frame, planes: Planes) -> Frame:
            if planes is frame.planes:
                return frame
            context.count("deflickered_frames")
            return frame.with_planes(planes)

        return filter_shots(frames, lambda first: Deflickerer(self.delay(context.live)), finish)
