"""How wrong a frame, a restored frame and a mean of frames are expected to be, as variances of `levels`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamvr.frame import Frame
from streamvr.nodes.denoise import Denoise
from streamvr.restoration.denoise.measuring.coded import with_coding_error
from streamvr.restoration.denoise.shared.noise import Noise
from streamvr.restoration.diagnosis.examiner import Examiner

_LEVEL = 256  # an 8-bit level
_NOISE_LEFT = 0.1  # by a denoiser


@dataclass(frozen=True, eq=False)
class Errors:
    """Of one plane."""

    noise: float
    persistence: float  # how many frames share their noise: cameras and encoders carry it over
    coding: float  # the encoder's error, which stays from one key frame to the next
    local: np.ndarray | None = None  # factors on the noise, in cells

    @property
    def lasting(self) -> float:
        """The noise as it counts in a long mean."""
        return self.noise * self.persistence

    @property
    def restored(self) -> float:
        return _NOISE_LEFT * self.lasting + self.coding

    def of_mean(self, frames: int, keys: int, uneven: np.ndarray) -> np.ndarray:
        """`uneven` holds factors on the encoder's error."""
        return min(self.lasting / frames, self.noise) + self.coding * uneven / max(keys, 1)


def measure_errors(frames: Sequence[Frame], options: Denoise) -> list[Errors]:
    """Those of the last frame. The options `sigma` and `strength` act as they do on the denoiser."""
    if options.sigma != "auto":
        return [Errors((options.sigma * options.strength * _LEVEL) ** 2, 1, 0)] * len(frames[-1].planes)
    examiner = Examiner(frames[-1].depth)
    *_, diagnosis = (examiner.see(frame, guess_coding=False) for frame in frames)
    scale = (options.strength * _LEVEL / diagnosis.level) ** 2
    totals = with_coding_error(diagnosis.noise, diagnosis.step * diagnosis.level)
    return [
        Errors(
            own.sigma**2 * scale, _persistence(own), max(total.sigma**2 - own.sigma**2, 0) * scale, own.local
        )
        for own, total in zip(diagnosis.noise, totals, strict=True)
    ]


def _persistence(noise: Noise) -> float:
    return 1.0 if noise.spectrum is None else max(float(noise.spectrum[0].mean()), 1.0)
