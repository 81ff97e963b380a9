"""Choosing between denoising, deblocking and leaving alone."""

from dataclasses import dataclass
from typing import Literal

from streamvr.restoration.deblock.coding import Coding

Treatment = Literal["denoise", "deblock", "none"]

# With less noise than this, in steps, the encoder's error is the larger fault. Without a loop filter
# that error is itself read as noise.
_NOISE_PER_STEP = {"8x8": 0.24, "h264": 0.14, "hevc": 0.14, "guessed": 0.14}

# Within a shot, a figure must pass its threshold by a margin, and for some frames: one key frame in a
# still scene reads as a burst of noise.
_MARGIN = 1.3
_PATIENCE = {"none": 8, "deblock": 16, "denoise": 8}


@dataclass(frozen=True)
class Policy:
    preset: str
    sigma: float | None = None  # white noise in 8-bit levels, in place of the measured noise
    least_sigma: float = 0.0
    deblock: bool = False

    @property
    def chooses(self) -> bool:
        """Whether anything but denoising can happen."""
        return self.deblock or self.least_sigma > 0


class Triage:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._dissent = 0

    def choose(self, sigma: float, coding: Coding | None, present: Treatment | None) -> Treatment:
        """For the next frame. `sigma` is in 8-bit levels, and `present` is None at the start of a shot."""
        least = self._policy.least_sigma
        otherwise: Treatment = "none"
        if self._policy.deblock and coding and coding.coarse:
            least, otherwise = max(least, coding.usual_step * _NOISE_PER_STEP[coding.family]), "deblock"
        if present:
            least *= 1 / _MARGIN if present == "denoise" else _MARGIN
        wanted: Treatment = "denoise" if sigma >= least else otherwise
        self._dissent = self._dissent + 1 if present and wanted != present else 0
        if present and self._dissent < _PATIENCE[present] and sigma < 3 * least:
            return present
        self._dissent = 0
        return wanted
