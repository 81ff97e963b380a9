from collections.abc import Iterator

from pydantic import Field

from streamvr.frame import Frame
from streamvr.node import Context, Node


class Exposure(Node):
    """Lift a dark scene to a natural brightness, and leave a well-lit one alone."""

    least_lift: float = Field(default=1.0, ge=1, le=12)
    """A scene that needs a smaller factor than this is left alone."""

    def memory(self, live: bool) -> float:
        return 3

    def prepare(self, context: Context) -> None:
        import numpy as np

        list(self.run(Context(), iter([Frame((np.full((16, 16), 32, np.uint8),) * 3)])))

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.exposure.black import BlackMeter
        from streamvr.restoration.exposure.lifting import lifted
        from streamvr.restoration.exposure.metering import LightMeter

        light, shadows = LightMeter(self.least_lift), BlackMeter()
        for frame in frames:
            lift = light.lift(frame)
            context.found("lift", round(lift, 2))
            yield frame if lift == 1 else frame.with_planes(lifted(frame, lift, shadows.black(frame)))
