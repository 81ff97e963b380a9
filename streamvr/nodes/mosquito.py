from streamvr.frame import Frame
from streamvr.metrics.meter import Meter, Reading


class Mosquito(Meter):
    """Measure mosquito noise around edges, as the figures and maps `mosquito` and `cepstrum`."""

    def measure(self, frame: Frame, earlier: Frame | None) -> Reading:
        from streamvr.metrics.cepstrum import cepstrum
        from streamvr.metrics.mosquito import mosquito

        error, paper = mosquito(frame.luma, frame.depth), cepstrum(frame.luma, frame.depth)
        return Reading(
            figures={"mosquito": error.level, "cepstrum": paper.level},
            maps={"mosquito": error.map, "cepstrum": paper.map},
        )
