"""Choosing between denoising, deblocking and leaving alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from streamvr.restoration.deblock.coding import Coding

Treatment = Literal["denoise", "deblock", "none"]

# With less noise than this in luma and in chroma, in steps, the encoder's error is the larger fault.
# Without a loop filter that error is itself read as noise.
_NOISE_PER_STEP = {"8x8": (0.24, 0.24), "h264": (0.11, 0.04), "hevc": (0.11, 0.04), "guessed": (0.14, 0.14)}

# Within a shot, a figure must pass its threshold by a margin, and for some frames: one key frame in a
# still scene reads as a burst of noise.
_MARGIN = 1.3
_PATIENCE = {"none": 8, "deblock": 12, "denoise": 8}
# A hard-working encoder passes a camera's noise on in key frames alone, and it stays until the next.
_PATIENCE_WITH_CODED_NOISE = 250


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

    def choose(self, sigmas: Sequence[float], coding: Coding | None, present: Treatment | None) -> Treatment:
        """`sigmas` are the next frame's, in 8-bit levels. `present` is None at the start of a shot."""
        least = [self._policy.least_sigma] * 3
        otherwise: Treatment = "none"
        if self._policy.deblock and coding and coding.coarse:
            luma, chroma = _NOISE_PER_STEP[coding.family]
            least = [max(least[0], coding.usual_step * share) for share in (luma, chroma, chroma)]
            otherwise = "deblock"
        excess = max(sigma / each if each else math.inf for sigma, each in zip(sigmas, least, strict=False))
        if present:
            excess *= _MARGIN if present == "denoise" else 1 / _MARGIN
        wanted: Treatment = "denoise" if excess >= 1 else otherwise
        self._dissent = self._dissent + 1 if present and wanted != present else 0
        coded_noise = (present, wanted) == ("denoise", "deblock")
        patience = _PATIENCE_WITH_CODED_NOISE if coded_noise else _PATIENCE[present or wanted]
        if present and self._dissent < patience and excess < 3:
            return present
        self._dissent = 0
        return wanted
