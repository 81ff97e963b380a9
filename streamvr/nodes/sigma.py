from streamvr.frame import Frame
from streamvr.metrics.meter import Meter, Reading


class Sigma(Meter):
    """Measure the noise's standard deviation in 8-bit levels, as the figure `sigma`."""

    def measure(self, frame: Frame, previous: Frame | None) -> Reading:
        from streamvr.restoration.denoise.estimate import measure_sigma

        return Reading({"sigma": measure_sigma(frame.luma, previous.luma if previous else None, frame.depth)})
