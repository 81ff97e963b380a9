"""How coarsely a picture was coded: from its quantisers, or from its pixels where they say nothing."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamvr.frame import Frame

FAMILIES = ("h264", "hevc", "guessed", "8x8")  # the last is JPEG's and MPEG's, with no loop filter
MACROBLOCK = 16
FINE_STEP = 10.0  # H.264's QP 24, MPEG's q 5: finer coding than this is left alone

_MEMORY = 16  # frames

# Guessing from the mosquito meter, which estimates the coding error near edges in 8-bit levels.
_EVIDENT_ERROR = 4.8  # clean pictures read less
_STEP_PER_ERROR = 3.7
_DOUBT = 1.6  # a guess this many times the stated step shows an earlier, coarser encoding
_CREDIBLE_STEP = 28.0  # an encoding this coarse has wiped out the traces of earlier ones
_GUESSES = 4
_GUESS_INTERVALS = (11, 47)  # frames, at first and later; primes meet every type of picture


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

    def scaled(self, factor: float) -> "Coding | None":
        if not factor:
            return None
        scaled = {name: getattr(self, name) * factor for name in ("steps", "step", "key_step", "usual_step")}
        return replace(self, **scaled)


class CodingTracker:
    """Give `see` each frame of a stream in turn."""

    def __init__(self) -> None:
        self._stated: Coding | None = None
        self._stated_count = self._seen = 0
        self._errors: deque[float] = deque(maxlen=_GUESSES)

    def see(self, frame: Frame, guess: bool = True) -> Coding | None:
        """None if nothing shows any coding. Without `guess` it does not look at this frame's pixels."""
        stated = self._stated = self._read(frame)
        if stated and stated.usual_step >= _CREDIBLE_STEP:
            return stated
        if guess:
            self._look(frame)
        guessed = self._guessed(frame)
        return guessed if guessed and guessed.step > _DOUBT * (stated.usual_step if stated else 0) else stated

    def _read(self, frame: Frame) -> Coding | None:
        quantisers, before = frame.quantisers, self._stated
        if quantisers is None:
            return None
        steps = np.maximum(quantisers.steps, 0.5)
        step = float(np.median(steps[::2, ::2]))
        usual = step * (1 if quantisers.matrix is None else float(quantisers.matrix[:3, :3].mean()))
        self._stated_count = min(self._stated_count + 1, _MEMORY) if before else 1
        if before:
            usual = before.usual_step * (usual / before.usual_step) ** (1 / self._stated_count)
        key_step = before.key_step if before and frame.picture_type != "I" else step
        family = quantisers.codec if quantisers.codec in FAMILIES else "8x8"
        return Coding(steps, step, key_step, usual, quantisers.matrix, frame.picture_type, family)

    def _look(self, frame: Frame) -> None:
        from streamvr.metrics.mosquito import mosquito

        if frame.scene_cut:
            self._errors.clear()
        if not self._errors or self._seen % _GUESS_INTERVALS[len(self._errors) == _GUESSES] == 0:
            self._errors.append(mosquito(frame.luma, frame.depth).level)
        self._seen += 1

    def _guessed(self, frame: Frame) -> Coding | None:
        error = sum(self._errors) / max(len(self._errors), 1)
        if error < _EVIDENT_ERROR:
            return None
        step = error * _STEP_PER_ERROR
        steps = np.full([-(-size // MACROBLOCK) for size in frame.luma.shape], step, np.float32)
        return Coding(steps, step, step, step)
