"""Choosing what to mend: noise, compression, or nothing."""

import math
from dataclasses import dataclass

from streamvr.restoration.diagnosis.coding import FINE_STEP
from streamvr.restoration.diagnosis.gain import FROZEN_SHARE
from streamvr.restoration.diagnosis.record import Diagnosis
from streamvr.restoration.treatments.table import Remedy

# With less noise than this in luma and in chroma, in steps, the encoder's error is the larger fault.
# Without a loop filter that error is itself read as noise.
_NOISE_PER_STEP = {"8x8": (0.24, 0.24), "h264": (0.09, 0.04), "hevc": (0.09, 0.04), "guessed": (0.14, 0.14)}

# Within a shot, a figure must pass its threshold by a margin, and for some frames: one key frame in a
# still scene reads as a burst of noise.
_MARGIN = 1.3
_FIRST_FRAMES = 5  # but one picture can mislead, so the first few of a shot may put that right at once
_FIRST_MARGIN = 2.0  # in the very first, fine texture reads as noise
_PATIENCE = {"none": 8, "deblock": 12, "denoise": 8}
# A hard-working encoder passes a camera's noise on in key frames alone, and it stays until the next.
_PATIENCE_WITH_CODED_NOISE = 250


@dataclass(frozen=True)
class Policy:
    preset: str
    sigma: float | None = None  # white noise in 8-bit levels, in place of the measured noise
    least_sigma: float = 0.0
    deblock: bool = False
    remembers: bool = False  # scene memory is used
    brighten: bool = False  # faults are judged as they will look once a dark picture is lifted
    interlaced: bool = False

    @property
    def chooses(self) -> bool:
        """Whether anything but denoising can happen."""
        return self.sigma is None and (self.deblock or self.least_sigma > 0)


def in_words(remedy: Remedy, diagnosis: Diagnosis) -> str:
    """For the summary. A denoiser takes the encoder's error away with the noise."""
    both = remedy == "denoise" and diagnosis.coding and diagnosis.coding.coarse
    return "denoise and deblock" if both else remedy


class Chooser:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._dissent = self._age = 0
        self.remedy: Remedy | None = None  # None at the start of a shot

    def choose(self, diagnosis: Diagnosis) -> Remedy:
        """The remedy for the next frame."""
        wanted, excess = self._wanted(diagnosis)
        present = self.remedy or wanted
        self._dissent = self._dissent + 1 if wanted != present else 0
        coded_noise = (present, wanted) == ("denoise", "deblock")
        patience = _PATIENCE_WITH_CODED_NOISE if coded_noise else _PATIENCE[present]
        self._age += 1
        if self._dissent >= patience or excess >= 3 or self._age <= _FIRST_FRAMES:
            present, self._dissent = wanted, 0
        self.remedy = present
        return present

    def settle(self, diagnosis: Diagnosis) -> None:
        """Start a shot with a diagnosis that rests on its first few frames."""
        self._age = 1
        self.remedy, self._age = self._wanted(diagnosis)[0], _FIRST_FRAMES

    def cut(self) -> None:
        self.remedy, self._age = None, 0

    def _wanted(self, diagnosis: Diagnosis) -> tuple[Remedy, float]:
        """What this frame alone calls for, and its noise as a multiple of the least that is removed."""
        if not self._policy.chooses:
            return "denoise", math.inf
        least, coding = [self._policy.least_sigma / diagnosis.lift] * 3, diagnosis.coding
        otherwise: Remedy = "none"
        if self._policy.deblock and coding and coding.coarse:
            shares = _NOISE_PER_STEP[coding.family]
            least = [max(least[0], coding.usual_step * share) for share in (*shares, shares[1])]
            otherwise = "deblock"
        luma, *chroma = diagnosis.sigmas
        remembers = self._policy.remembers and otherwise == "none"
        frozen = diagnosis.frozen_sigma / FROZEN_SHARE if remembers else 0
        if self._policy.deblock and coding and coding.usual_step * diagnosis.lift >= FINE_STEP:
            otherwise = "deblock"  # fine coding shows too, once the picture is lifted
        pairs = zip([max(luma, frozen), *chroma], least, strict=False)
        excess = max(sigma / each if each else math.inf for sigma, each in pairs)
        if not self._age:
            excess /= _FIRST_MARGIN
        elif self._age >= _FIRST_FRAMES:
            excess *= _MARGIN if self.remedy == "denoise" else 1 / _MARGIN
        return "denoise" if excess >= 1 else otherwise, excess
