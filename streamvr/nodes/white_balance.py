from collections.abc import Iterator

from streamvr.frame import Frame
from streamvr.node import Context, Node


class WhiteBalance(Node):
    """Take a strong colour cast away, and leave other colours alone."""

    def prepare(self, context: Context) -> None:
        import numpy as np

        from streamvr.restoration.colour.balancing import balanced
        from streamvr.restoration.colour.light import cast_of

        planes = (np.full((16, 16), 128, np.uint8),) * 3
        frame = Frame(planes, unrounded=tuple(plane.astype(np.uint16) << 8 for plane in planes))
        cast_of(balanced(frame, np.ones(3)))

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.colour.balancing import CastMeter, balanced
        from streamvr.restoration.colour.light import degrees

        meter = CastMeter()
        for frame in frames:
            light = meter.light(frame)
            context.found("cast_degrees", 0 if light is None else round(float(degrees(light))))
            yield frame if light is None or len(frame.planes) == 1 else balanced(frame, light)
