from streamvr.frame import Frame
from streamvr.metrics.meter import Meter, Reading


class Blockiness(Meter):
    """Measure how much the codec's 8×8 grid shows, as the figure `blockiness`."""

    def measure(self, frame: Frame, earlier: Frame | None) -> Reading:
        from streamvr.metrics.blockiness import blockiness

        return Reading({"blockiness": blockiness(frame.luma, frame.depth)})
