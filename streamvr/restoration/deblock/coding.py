"""How coarsely a picture was coded: from its quantisers, or from its pixels where they say nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamvr.frame import Frame

MACROBLOCK = 16
FINE_STEP = 10.0  # H.264's QP 24, MPEG's q 5: finer coding than this is left alone

_BLOCK_CODECS = {"mjpeg", "mpeg1video", "mpeg2video", "mpeg4", "h263", "flv1", "msmpeg4v2", "msmpeg4v3"}
_MEMORY = 16  # frames


@dataclass(frozen=True, eq=False)
class Coding:
    """Steps are those of an orthonormal transform, in 8-bit levels."""

    steps: np.ndarray  # for each macroblock
    step: float  # their median
    key_step: float  # that of the last intra picture, from which skipped blocks inherit their quality
    usual_step: float  # a running mean, with the matrix taken in
    matrix: np.ndarray | None = None
    kind: str | None = None  # the picture type
    smoothed: bool = False  # the decoder has a loop filter
    guessed: bool = False  # from the pixels

    @property
    def coarse(self) -> bool:
        return self.usual_step >= FINE_STEP

    def report(self, found: Callable[[str, float | str], None]) -> None:
        found("quantiser_step", round(self.usual_step, 1))
        found("step_from", "pixels" if self.guessed else "stream")

    def scaled(self, factor: float) -> "Coding | None":
        if not factor:
            return None
        scaled = {name: getattr(self, name) * factor for name in ("steps", "step", "key_step", "usual_step")}
        return replace(self, **scaled)


class CodingTracker:
    """Give `see` each frame of a stream in turn."""

    def __init__(self, guess: bool = True) -> None:
        self._guess = guess
        self._stated: Coding | None = None
        self._count = 0

    def see(self, frame: Frame) -> Coding | None:
        self._stated = self._read(frame)
        return self._stated

    def _read(self, frame: Frame) -> Coding | None:
        quantisers, before = frame.quantisers, self._stated
        if quantisers is None:
            return None
        steps = np.maximum(quantisers.steps, 0.5)
        step = float(np.median(steps[::2, ::2]))
        usual = step * (1 if quantisers.matrix is None else float(quantisers.matrix[:3, :3].mean()))
        self._count = min(self._count + 1, _MEMORY) if before else 1
        if before:
            usual = before.usual_step * (usual / before.usual_step) ** (1 / self._count)
        key_step = before.key_step if before and frame.picture_type != "I" else step
        smoothed = quantisers.codec not in _BLOCK_CODECS
        return Coding(steps, step, key_step, usual, quantisers.matrix, frame.picture_type, smoothed)
