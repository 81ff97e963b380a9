"""Whether restoring gains more than another encode loses: once for a file, or as a stream runs."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.input.looking import frames_of, packets_of
from streamvr.media.input.settings import InputSettings
from streamvr.restoration.denoise.measuring.reading import LAG
from streamvr.restoration.diagnosis.gain import GainMeter

# An encode that is no larger than its input loses about 1 dB. Between these, a stream stays as it is.
_TOO_LITTLE_DB, _ENOUGH_DB = 1.45, 1.85
_DAWN_DB = 3.0  # shortfalls add up to this in three readings of a clean picture, or in many near the border
_CLOSEST_READINGS, _FURTHEST_READINGS = 8, 500  # frames
_MOST_SAMPLES, _NEAR_S = 10, 2.0
_RIPE = 5  # key frames, from which the scene memory has most of its gain


@dataclass
class CopyPolicy:
    """A decision that stands."""

    gain_db: float = 0.0
    restores: bool = False

    @property
    def needs_every_frame(self) -> bool:
        """The frames between key frames must confirm a gain."""
        return self.gain_db >= _ENOUGH_DB

    def see(self, frame: Frame, order: int, key: bool) -> None:
        """Takes each decoded frame, with the place of its packet in the stream."""


class StreamPolicy(CopyPolicy):
    """Notices dusk and dawn in a stream's key frames, and changes its decision only at one."""

    def __init__(self) -> None:
        super().__init__()
        self._meter = GainMeter()
        self._read_at: int | None = None
        self._shortfall = 0.0

    def see(self, frame: Frame, order: int, key: bool) -> None:
        since = _FURTHEST_READINGS if self._read_at is None else abs(order - self._read_at)
        reads = since > _CLOSEST_READINGS if key else since >= _FURTHEST_READINGS
        # The frames after a key frame may correct its reading, so the last one counts only now.
        settled, first = self.gain_db, self._read_at is None
        self.gain_db = self._meter.see(frame.replace(picture_type="I" if reads else "P"))
        if reads:
            self._read_at = order
            self._shortfall = max(self._shortfall + _TOO_LITTLE_DB - settled, 0) if self.restores else 0
            if self.restores:
                self.restores = self._shortfall < _DAWN_DB
            else:
                self.restores = self.gain_db >= _ENOUGH_DB and (first or settled >= _ENOUGH_DB)


def file_policy(settings: InputSettings, stopping: threading.Event) -> CopyPolicy:
    """A file is restored whole if one sample is clearly worth it, or most are probably so."""
    key_meter, keys, readings = GainMeter(), 0, []
    with contextlib.suppress(MediaError):  # the run says what is wrong
        for first, *others in _samples(settings):
            # Only two key frames show all that a fixed camera gains.
            meter = GainMeter() if first.picture_type in ("P", "B") else key_meter
            keys += meter is key_meter
            gain = meter.see(first)
            for frame in others:
                gain = meter.see(frame.replace(picture_type="P"))
            readings.append((meter.at_once_db, gain))
            if stopping.is_set():
                break
    if not readings:
        return CopyPolicy()
    at_once, in_all = np.transpose(readings)
    gains = at_once + (in_all - at_once) * np.interp(keys, (1, _RIPE), (0, 1))
    usual = float(np.median(gains[keys > 1 :]))  # the first key frame had none to be compared with
    return CopyPolicy(usual, bool(gains.max() >= _ENOUGH_DB or usual >= (_TOO_LITTLE_DB + _ENOUGH_DB) / 2))


def _samples(settings: InputSettings) -> Iterator[list[Frame]]:
    """Spread over the excerpt, and at key frames where one is near: those cost the least decoding."""
    times, _, is_key = packets_of(settings.location.path)
    first = next(frames_of(settings.model_copy(update={"start_s": 0})))
    times = times + float(first.time)
    start, end = max(settings.start_s, times[0]), min(settings.end_s or np.inf, times[-1] + 1e-3)
    keys, step = times[is_key & (times >= start) & (times < end)], max((end - start) / _MOST_SAMPLES, 1)
    places = set()
    for place in np.arange(start, end, step):
        near = keys[np.abs(keys - place) <= max(step, _NEAR_S)]
        places.add(near[np.abs(near - place).argmin()] if len(near) else place)
    for place in sorted(places):
        sample = settings.model_copy(update={"start_s": max(float(place - first.span / 4), 0)})
        yield list(islice(frames_of(sample, frozenset({"quantisers"})), LAG + 1))
