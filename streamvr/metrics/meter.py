"""What the meter nodes share."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from streamvr.frame import Frame
from streamvr.node import Context, Node

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Reading(NamedTuple):
    figures: Mapping[str, float]  # NaN where the picture doesn't allow one
    maps: Mapping[str, np.ndarray] = {}


class Meter(Node):
    """Passes frames on with its figures attached, and reports their means."""

    looks_back: ClassVar[int] = 0  # how many frames before its own the `earlier` frame lies, at most

    every: int = Field(1, ge=1, le=1_000_000)
    """Measure one frame in this many. The gaps vary, so as not to fall in step with key frames."""

    def measure(self, frame: Frame, earlier: Frame | None) -> Reading:
        """`earlier` is a frame of the same shot from a moment before, if there is one."""
        raise NotImplementedError

    def memory(self, live: bool) -> float:
        return 8 + self.looks_back

    def prepare(self, context: Context) -> None:
        sample = Frame((np.random.default_rng(0).integers(256, size=(96, 96), dtype=np.uint8),))
        self.measure(sample, sample)

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        totals: dict[str, float] = defaultdict(float)
        counts: Counter[str] = Counter()
        recent: deque[Frame] = deque(maxlen=self.looks_back)
        for index, frame in enumerate(frames):
            if recent and (frame.scene_cut or frame.discontinuity or frame.layout != recent[0].layout):
                recent.clear()
            if index * _GOLDEN_RATIO % 1 * self.every < 1:
                reading = self.measure(frame, recent[0] if recent else None)
                figures = {name: value for name, value in reading.figures.items() if math.isfinite(value)}
                for name, value in figures.items():
                    totals[name] += value
                    counts[name] += 1
                    context.found(name, totals[name] / counts[name])
                frame = frame.replace(
                    figures={**frame.figures, **figures}, maps={**frame.maps, **reading.maps}
                )
            yield frame
            recent.append(frame)
