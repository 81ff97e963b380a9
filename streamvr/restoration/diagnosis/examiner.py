"""Diagnosing each frame of a stream."""

from collections.abc import Sequence
from dataclasses import replace

from streamvr.frame import Frame
from streamvr.restoration.denoise.measuring.estimate import NoiseEstimator
from streamvr.restoration.denoise.measuring.reading import LAG
from streamvr.restoration.denoise.shared.noise import Noise
from streamvr.restoration.diagnosis.coding import CodingTracker
from streamvr.restoration.diagnosis.gain import GainMeter
from streamvr.restoration.diagnosis.record import Diagnosis
from streamvr.restoration.exposure.metering import wanted_lift

# In frames. Primes meet every type of picture.
_STEADY_INTERVAL = 251  # between readings of a scene that stays as it is
_GAIN_INTERVAL = 199
_LIFT_INTERVAL = 13


class Examiner:
    """Give `see` each frame of one layout in turn. `brighten` says that dark pictures will be lifted."""

    def __init__(self, depth: int, brighten: bool = False, interlaced: bool = False) -> None:
        # Interlaced frames lie twice as far apart, and their aliasing does not move with the picture.
        self._estimator, self._tracker = NoiseEstimator(depth, 1 if interlaced else LAG), CodingTracker()
        self._meter = GainMeter(rest=_GAIN_INTERVAL)
        self._level, self._brighten = 1 << (depth - 8), brighten
        self._noise: Sequence[Noise] = ()
        self._seen, self._lift = 0, 1.0

    def see(self, frame: Frame, guess_coding: bool, steady: bool = False) -> Diagnosis:
        """`guess_coding` looks in the pixels for an encoding that the stream does not state.

        A scene that is known to be `steady` is seldom measured.
        """
        resting = steady and bool(self._noise) and self._seen % _STEADY_INTERVAL > 0
        coding = self._tracker.see(frame, guess=guess_coding and not steady)
        if resting:
            self._estimator.pass_over(frame.planes)
        else:
            self._noise = self._estimator.update(frame.planes)
        if self._brighten and self._seen % _LIFT_INTERVAL == 0:
            self._lift = wanted_lift(frame)
        self._seen += 1
        gain_db = self._meter.see(frame)
        frozen, key = self._meter.frozen_sigma, frame.picture_type == "I"
        return Diagnosis(self._noise, self._level, coding, frozen, gain_db, self._lift, key)

    def in_hindsight(self, seen: Sequence[tuple[Frame, Diagnosis]]) -> list[Diagnosis]:
        """The first frames of a shot again, with the noise that all of them showed."""
        return [replace(diagnosis, noise=self._estimator.noise(frame.planes)) for frame, diagnosis in seen]

    def cut(self) -> None:
        """The next frame starts a new shot."""
        self._estimator.cut()
        self._noise = ()
