from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from streamvr.frame import Frame, Planes
from streamvr.node import Context, Node
from streamvr.shots import filter_shots

_DELAY = {"live": 0, "fast": 15, "best": 31, "paper": 15}
_MEMORY = {"live": 16, "fast": 100, "best": 250, "paper": 150}


class Denoise(Node):
    """Remove noise, which it measures as the stream runs."""

    preset: Literal["auto", "live", "fast", "best", "paper"] = "auto"
    """`live` adds no delay, `best` is slowest, `paper` is the published method; `auto` is `live` or `fast`."""
    sigma: Literal["auto"] | Annotated[float, Field(ge=0, le=100)] = "auto"
    """The standard deviation of white noise in 8-bit levels, in place of the measured noise."""
    strength: float = Field(1.0, ge=0, le=4)
    """A factor on the noise level: 0 changes nothing, and above 1 it smooths more."""

    def _preset(self, live: bool) -> str:
        return self.preset if self.preset != "auto" else "live" if live else "fast"

    def delay(self, live: bool) -> int:
        return _DELAY[self._preset(live)]

    def memory(self, live: bool) -> float:
        return _MEMORY[self._preset(live)]

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        context.controls.setdefault("strength", self.strength)
        context.found("preset", self._preset(context.live))
        yield from filter_shots(frames, lambda first: _Filter(self, context, first))


class _Filter:
    def __init__(self, options: Denoise, context: Context, first: Frame) -> None:
        from streamvr.restoration.denoise.estimate import NoiseEstimator
        from streamvr.restoration.denoise.presets import make_denoiser

        shapes = [plane.shape for plane in first.planes]
        self._denoiser = make_denoiser(options._preset(context.live), shapes, first.depth)
        self._estimator, self._sigma, self._context = NoiseEstimator(first.depth), options.sigma, context

    def push(self, frame: Frame) -> list[Planes]:
        from streamvr.restoration.denoise.noise import Noise

        level = 1 << (frame.depth - 8)
        if self._sigma == "auto":
            noise = self._estimator.update(frame.planes)
        else:
            noise = [Noise(self._sigma * level)] * len(frame.planes)
        self._context.found("sigma", round(noise[0].sigma / level, 2))
        strength = self._context.controls["strength"]
        return self._denoiser.push(
            frame.planes, [replace(each, sigma=each.sigma * strength) for each in noise]
        )

    def flush(self) -> list[Planes]:
        return self._denoiser.flush()
