"""Whether restoring gains more than another encode loses: from samples of a file, or as a stream runs."""

from bisect import bisect_left
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple, Protocol

from streamvr.frame import Frame
from streamvr.restoration.diagnosis.gain import GainMeter

# An encode that is no larger than its input loses about 1 dB. Between these, a stream stays as it is.
TOO_LITTLE_DB, _ENOUGH_DB = 1.45, 1.85
_BORDER_DB = (TOO_LITTLE_DB + _ENOUGH_DB) / 2
_DAWN_DB = 3.0  # shortfalls add up to this in three readings of a clean picture, or in many near the border
_CLOSEST_READINGS, _FURTHEST_READINGS = 8, 500  # frames
_LEAST_CLEAN_SHARE = 0.15  # a track that is all one encoder's is smaller, and plays anywhere


class Judge(Protocol):
    gain_db: float
    restores: bool

    @property
    def is_alert(self) -> bool:
        """Whether it needs the frames between key frames too."""

    def see(self, frame: Frame, order: int, key: bool) -> None:
        """Takes each decoded frame, with the place of its packet in the stream."""


class Lookout:
    """Notices dusk and dawn in a stream's key frames, and changes its mind only at one."""

    def __init__(self) -> None:
        self.gain_db, self.restores = 0.0, False
        self._meter = GainMeter()
        self._read_at: int | None = None
        self._shortfall = 0.0

    @property
    def is_alert(self) -> bool:
        return self.gain_db >= _ENOUGH_DB

    def see(self, frame: Frame, order: int, key: bool) -> None:
        since = _FURTHEST_READINGS if self._read_at is None else abs(order - self._read_at)
        reads = since > _CLOSEST_READINGS if key else since >= _FURTHEST_READINGS
        # The frames after a key frame may correct its reading, so the last one counts only now.
        settled, first = self.gain_db, self._read_at is None
        self.gain_db = self._meter.see(frame.replace(picture_type="I" if reads else "P"))
        if reads:
            self._read_at = order
            self._shortfall = max(self._shortfall + TOO_LITTLE_DB - settled, 0) if self.restores else 0
            if self.restores:
                self.restores = self._shortfall < _DAWN_DB
            else:
                self.restores = self.is_alert and (first or settled >= _ENOUGH_DB)


class Sample(NamedTuple):
    order: int
    gain_db: float


class Schedule:
    """A file is restored around each sample that is worth it, up to the samples on either side."""

    is_alert = True

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.gain_db, self.restores = 0.0, False
        self._orders = [sample.order for sample in samples]
        self._gains = [sample.gain_db for sample in samples]
        # A file that is near the border all along is not cut up by chance.
        mostly = median(self._gains) >= _BORDER_DB
        self._worth = [gain >= (TOO_LITTLE_DB if mostly else _ENOUGH_DB) for gain in self._gains]

    @property
    def copies_all(self) -> bool:
        return not any(self._worth)

    @property
    def copies_some(self) -> bool:
        return self._worth.count(False) >= _LEAST_CLEAN_SHARE * len(self._worth)

    def see(self, frame: Frame, order: int, key: bool) -> None:
        after = bisect_left(self._orders, order)
        at_sample = self._orders[after : after + 1] == [order]
        near = slice(after if at_sample else max(after - 1, 0), after + 1)
        self.gain_db = max(self._gains[near])
        self.restores = any(self._worth[near])
