import math
from collections.abc import Generator, Iterator
from functools import partial
from itertools import chain, islice
from typing import Annotated, Literal

from pydantic import Field

from streamvr.frame import Frame, Planes
from streamvr.node import Context, Node
from streamvr.restoration.treatments.table import SCENE_MEMORY, TREATMENTS

_EXAMINER_MEMORY, _SCAN_FRAMES = 6, 8  # frames


class Denoise(Node):
    """Remove noise, which it measures as the stream runs."""

    preset: Literal["auto", "live", "fast", "best", "paper"] = "auto"
    """`live` adds no delay, `best` is slow, `paper` is as published; `auto` is `live` or `fast`."""
    sigma: Literal["auto"] | Annotated[float, Field(ge=0, le=100)] = "auto"
    """The standard deviation of white noise in 8-bit levels, in place of the measured noise."""
    strength: float = Field(1.0, ge=0, le=4)
    """A factor on the noise level: 0 changes nothing, and above 1 it smooths more."""
    least_sigma: float = Field(0.0, ge=0, le=100)
    """Measured noise below this, in 8-bit levels, is left alone."""
    deblock: bool = False
    """Deblock in place of denoising while compression is the larger fault."""
    best_up_to_megapixels: float = Field(default=0.0, ge=0, le=1000)
    """`auto` takes `best` for a file whose pictures are no larger than this."""
    scene_memory: bool = True
    """Show the long mean of a fixed camera's scene wherever the picture still agrees with it."""
    brighten: bool = False
    """An `exposure` node follows: judge the noise as it will look then, and pass on unrounded levels."""

    def preset_for(self, live: bool, pixels: float = math.inf) -> str:
        if self.preset != "auto":
            return self.preset
        return "live" if live else "best" if pixels <= self.best_up_to_megapixels * 1e6 else "fast"

    @property
    def remembers(self) -> bool:
        return self.scene_memory and self.preset != "paper"

    def delay(self, live: bool) -> int:
        return TREATMENTS[self.preset_for(live, pixels=1)]["denoise"].delay

    def memory(self, live: bool) -> float:
        rows = TREATMENTS[self.preset_for(live)]
        used = {rows["denoise"], rows["deblock" if self.deblock else "none"]}
        frames = sum(row.memory for row in used) + _EXAMINER_MEMORY
        frames += SCENE_MEMORY + rows["denoise"].delay if self.remembers else 0
        return frames * (2 if self.brighten else 1)

    def needs(self) -> frozenset[str]:
        quantisers = {"quantisers"} if self.sigma == "auto" else set()
        return frozenset(quantisers | {"copy_policy"} if self.strength else quantisers)

    def needs_pixels(self) -> bool:
        return self.brighten or (self.strength != 0 and (self.sigma != "auto" or self.strength != 1))

    def prepare(self, context: Context) -> None:
        from streamvr.restoration.warm_up import warm_up

        warm_up(self, context.live)

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.unrounded import with_unrounded

        context.controls.setdefault("strength", self.strength)
        if not (self.brighten or context.live):  # a file is not even examined until the strength is raised
            frames = yield from _while_off(frames, context)
        restore = partial(self._restore, context)
        if (deeper := "unrounded" in context.wanted) or self.brighten:
            yield from with_unrounded(frames, restore, always=deeper)
        else:
            yield from restore(frames)

    def _restore(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.choice import Policy
        from streamvr.restoration.deinterlace.cadence import scan_of
        from streamvr.restoration.restorer import Restorer
        from streamvr.temporal.repeats import SkippingRepeats
        from streamvr.temporal.shots import ShotFilter, filter_shots

        sigma = None if self.sigma == "auto" else self.sigma
        restorer: Restorer
        # A flag may be missing. Before a deinterlacer, a file's first frames are worth waiting for.
        looks = "fields" in context.wanted and not context.live
        start = list(islice(frames, _SCAN_FRAMES if looks else 1))
        is_field = any(frame.field_order != "progressive" for frame in start[:1])
        interlaced = is_field or (looks and scan_of(start) in ("top", "bottom"))

        def make_restorer(first: Frame) -> ShotFilter:
            nonlocal restorer
            preset = self.preset_for(context.live, first.luma.size * (1 + is_field))
            context.found("preset", preset)
            policy = Policy(
                preset, sigma, self.least_sigma, self.deblock, self.remembers, self.brighten, interlaced
            )
            if preset == "paper" and sigma is None and not policy.chooses:
                policy = Policy("published")
            restorer = Restorer(first, policy, context)
            # Repeats would stretch a camera's delay, and the paper does not know them.
            plain = preset == "paper" or (context.live and preset != "live")
            return restorer if plain else SkippingRepeats(restorer, restorer.count)

        def finish(frame: Frame, planes: Planes) -> Frame:
            if planes is frame.planes:
                return frame
            asked_for = frame.pixels != "decoded" or sigma is not None or context.controls["strength"] != 1
            return frame.replace(
                planes=planes, pixels="changed" if asked_for else "restored", gain_db=restorer.gain_db
            )

        return filter_shots(chain(start, frames), make_restorer, finish)


def _while_off(frames: Iterator[Frame], context: Context) -> Generator[Frame, None, Iterator[Frame]]:
    """Passes frames on while the strength is 0, and returns the rest."""
    for frame in frames:
        if context.controls["strength"]:
            return chain([frame], frames)
        yield frame
    return frames
