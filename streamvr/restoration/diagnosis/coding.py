"""How coarsely a picture was coded: from its quantisers, or from its pixels where they say nothing."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamvr.frame import Frame
from streamvr.kernels.median import median

FAMILIES = ("h264", "hevc", "guessed", "8x8")  # the last is JPEG's and MPEG's, with no loop filter
MACROBLOCK = 16
FINE_STEP = 10.0  # H.264's QP 24, MPEG's q 5: finer coding than this is left alone

_MEMORY = 16  # frames
_SLICE_TRUST = 0.65  # HEVC's step is the slice's; encoders code the still parts of long shots more finely

# Guessing from the mosquito meter, which estimates the coding error near edges in 8-bit levels.
_EVIDENT_ERROR, _EVIDENT_GRID = 4.5, 0.1  # together: clean pictures read less, and grain has no grid
_PLAIN_ERROR = 6.0  # with no grid to show for it, and only if the stream's own coding is transparent
_TRANSPARENT_STEP = 6.0
_STEP_PER_ERROR = 3.7
_DOUBT = 1.6  # a guess this many times the stated step shows an earlier, coarser encoding
_CREDIBLE_STEP = 28.0  # an encoding this coarse has wiped out the traces of earlier ones
_LOOKS = 4
_LOOK_INTERVALS = (11, 47)  # frames, at first and later; primes meet every type of picture


def is_looped(codec: str | None) -> bool:
    """Whether the codec has a loop filter, which leaves a deblocker little to do."""
    return codec in ("h264", "hevc", "vp8", "vp9", "av1", "theora")


@dataclass(frozen=True, eq=False)
class Coding:
    """Steps are those of an orthonormal transform, in 8-bit levels."""

    steps: np.ndarray  # for each macroblock
    step: float  # their median
    key_step: float  # that of the last intra picture, from which skipped blocks inherit their quality
    usual_step: float  # a running mean, with the matrix taken in
    matrix: np.ndarray | None = None
    kind: str | None = None  # the picture type
    family: str = "guessed"  # one of FAMILIES

    @property
    def coarse(self) -> bool:
        return self.usual_step >= FINE_STEP

    def report(self, found: Callable[[str, float | str], None]) -> None:
        found("quantiser_step", round(self.usual_step, 1))
        found("step_from", "pixels" if self.family == "guessed" else "stream")

    def at_strength(self, strength: float) -> "Coding | None":
        """What to tell the deblocker."""
        if not strength:
            return None
        factor = strength * (_SLICE_TRUST if self.family == "hevc" else 1)
        steps = {name: getattr(self, name) * factor for name in ("steps", "step", "key_step")}
        return replace(self, usual_step=self.usual_step * strength, **steps)


class CodingTracker:
    """Give `see` each frame of a stream in turn.

    Grain looks like the error of a codec that hides its grid, so that is guessed only if `suspected`.
    """

    def __init__(self, suspected: bool = False) -> None:
        self._suspected = suspected
        self._stated: Coding | None = None
        self._stated_count = self._seen = 0
        self._looks: deque[tuple[float, float]] = deque(maxlen=_LOOKS)  # coding error and blockiness

    def see(self, frame: Frame, guess: bool = True) -> Coding | None:
        """None if nothing shows any coding. Without `guess` it does not look at this frame's pixels."""
        stated = self._stated = self._read(frame)
        if stated and stated.usual_step >= _CREDIBLE_STEP:
            return stated
        if guess:
            self._look(frame)
        return self._guessed(frame, stated.usual_step if stated else 0) or stated

    def _read(self, frame: Frame) -> Coding | None:
        quantisers, before = frame.quantisers, self._stated
        if quantisers is None:
            return None
        steps = np.maximum(quantisers.steps, 0.5)
        step = median(steps[::2, ::2])
        usual = step * (1 if quantisers.matrix is None else float(quantisers.matrix[:3, :3].mean()))
        self._stated_count = min(self._stated_count + 1, _MEMORY) if before else 1
        if before:
            usual = before.usual_step * (usual / before.usual_step) ** (1 / self._stated_count)
        key_step = before.key_step if before and frame.picture_type != "I" else step
        family = quantisers.codec if quantisers.codec in FAMILIES else "8x8"
        return Coding(steps, step, key_step, usual, quantisers.matrix, frame.picture_type, family)

    def _look(self, frame: Frame) -> None:
        from streamvr.metrics.blockiness import blockiness
        from streamvr.metrics.mosquito import mosquito

        if frame.scene_cut:
            self._looks.clear()
        if not self._looks or self._seen % _LOOK_INTERVALS[len(self._looks) == _LOOKS] == 0:
            self._looks.append((mosquito(frame.luma, frame.depth).level, blockiness(frame.luma, frame.depth)))
        self._seen += 1

    def _guessed(self, frame: Frame, stated_step: float) -> Coding | None:
        if not self._looks:
            return None
        errors, grids = zip(*self._looks, strict=True)
        error = min(errors)  # the meter overrates predicted pictures
        evident = error >= _EVIDENT_ERROR and np.mean(grids) >= _EVIDENT_GRID
        evident |= self._suspected and error >= _PLAIN_ERROR and stated_step < _TRANSPARENT_STEP
        step = error * _STEP_PER_ERROR
        if not evident or step <= _DOUBT * stated_step:
            return None
        steps = np.full([-(-size // MACROBLOCK) for size in frame.luma.shape], step, np.float32)
        return Coding(steps, step, step, step)
