"""Holding a camera's clocks to the true time: its pictures to their arrival, and its sound to both."""

from collections import deque
from fractions import Fraction
from itertools import combinations, pairwise
from statistics import median
from typing import NamedTuple

import av

from streamvr.media.input.timeline import JITTER, LIVE_SLACK

_WINDOW_S = 1  # longer than a burst of packets, so that each holds some that came on time
_WINDOWS = 6  # for which a clock must be off; a congested network has mostly caught up by then
_DRIFT_S, _CREEP_S = 0.1, 0.01  # in a window: more than jitter explains twice in a row, and every time
_OFF_S, _ON_TIME_S = 0.3, 0.05
_CRYSTAL = 0.0005  # a share by which any two clocks may differ
_SOUND_TOLERANCE_S = 0.125
_FARTHEST_S = 1.5  # a broadcast sends its pictures up to a second before their sound
_LARGEST_STEP_S = Fraction(1)  # the timeline would take more for a jump, and undo it


class _Reading(NamedTuple):
    """In seconds. `stamped` and `corrected` count from the first picture, with jumps closed."""

    arrived: float
    stamped: float
    corrected: float
    step: float  # from the picture before

    @property
    def delay(self) -> float:
        return self.arrived - self.corrected


class _Piece(NamedTuple):
    """Of the piecewise linear map from the camera's timestamps to the true ones."""

    start: int
    corrected: int
    stretch: float

    def at(self, stamp: int) -> int:
        return self.corrected + round((stamp - self.start) * self.stretch)


class PictureClock:
    """Restamps the video packets of one connection where their clock runs slow or fast, or stands still.

    A network only ever adds delay, so the least delay in each window shows how the two clocks stand.
    While that stays as it was, timestamps are left as they are.
    """

    def __init__(self, tick: float) -> None:
        self.is_wrong = False
        self._tick = tick
        self._pieces = deque([_Piece(0, 0, 1.0)], maxlen=16)  # reordered packets reach back
        self._highest: int | None = None
        self._latest = _Reading(0, 0, 0, 0)
        self._window: list[_Reading] = []
        self._promptest: deque[_Reading] = deque(maxlen=_WINDOWS)  # of each window
        self._usual_delay = self._first_step = 0.0
        self._on_trial, self._stands_still = True, False

    @property
    def lag_s(self) -> float | None:
        """By how much the latest picture's time is behind its arrival. None until the clock is known."""
        return None if self._on_trial else self._latest.delay - self._usual_delay

    def correct(self, packet: av.Packet, arrived: float) -> None:
        if packet.pts is None:
            return
        if packet.pts == self._highest and arrived - self._latest.arrived > _WINDOW_S:
            self._stands_still, self._on_trial, self.is_wrong = True, False, True
            self._usual_delay = self._latest.delay
        if self._stands_still:
            since = round((arrived - self._latest.arrived) / self._tick)
            packet.pts = packet.dts = self._corrected(self._highest or 0) + since
            return
        self._read(packet.pts, arrived)
        packet.pts = self._corrected(packet.pts)
        if packet.dts is not None:
            packet.dts = self._corrected(packet.dts)

    def _corrected(self, stamp: int) -> int:
        return next((each for each in reversed(self._pieces) if each.start <= stamp), self._pieces[0]).at(
            stamp
        )

    def _read(self, stamp: int, arrived: float) -> None:
        last, piece = self._latest, self._pieces[-1]
        step = 0.0 if self._highest is None else (stamp - self._highest) * self._tick
        if self._highest is not None:
            if -max(float(JITTER), 2 * last.step) <= step <= 0:
                return
            if not 0 < step * piece.stretch < arrived - last.arrived + last.step + LIVE_SLACK:
                step = last.step  # it stays a jump, so that the timeline closes it in every track alike
                self._pieces.clear()
                self._pieces.append(
                    _Piece(stamp, stamp + piece.at(self._highest) - self._highest, piece.stretch)
                )
        self._highest = stamp
        self._latest = _Reading(arrived, last.stamped + step, last.corrected + step * piece.stretch, step)
        if self._window and (span_s := arrived - self._window[0].arrived) >= _WINDOW_S:
            self._promptest.append(min(self._window, key=lambda reading: reading.delay))
            self._window = []
            stretch = self._next_stretch(span_s)
            if stretch != piece.stretch:
                self._pieces.append(_Piece(stamp, self._corrected(stamp), stretch))
        self._window.append(self._latest)

    def _next_stretch(self, span_s: float) -> float:
        if self._pieces[-1].stretch == 1 and not (
            self._fails_trial() if self._on_trial else self._strays(span_s)
        ):
            return 1.0
        pace, last = self._pace(), self._promptest[-1]
        if self._on_trial:  # it has run at this pace from its first picture on
            self._on_trial, self._usual_delay = False, last.arrived - last.stamped * pace
        due = last.arrived - self._usual_delay + (self._latest.stamped - last.stamped) * pace
        error = due - self._latest.corrected
        if abs(pace - 1) < 0.01 and abs(error) < _ON_TIME_S:
            return 1.0
        self.is_wrong = True
        return pace * (1 + min(max(error / (2 * span_s), -0.8), 2))

    def _fails_trial(self) -> bool:
        """A server may begin with its backlog, which looks like a fast clock. So that is told later."""
        delays = [reading.delay for reading in self._promptest]
        rises = [later - earlier for earlier, later in pairwise(delays)]
        self._first_step = max(reading.step for reading in self._promptest)
        if len(rises) >= 2 and min(rises[-2:]) > _DRIFT_S:
            return True
        if len(delays) < _WINDOWS:
            return False
        if min(rises) > _CREEP_S or max(rises) < -_CREEP_S:
            return True
        self._on_trial, self._usual_delay = False, min(delays)
        return False

    def _strays(self, span_s: float) -> bool:
        errors = [reading.delay - self._usual_delay for reading in self._promptest]
        self._usual_delay += min(max(errors[-1], -_CRYSTAL * span_s), _CRYSTAL * span_s)
        # A demuxer hands a picture over when the next one begins, so the delay changes with the frame rate.
        allowed = _OFF_S + max(self._first_step, *(reading.step for reading in self._promptest))
        catches_up = errors[-2] - errors[-1] > _DRIFT_S
        return max(errors) < -allowed or (min(errors) > allowed and not catches_up)

    def _pace(self) -> float:
        """True seconds in a stamped one, by Theil and Sen's estimator."""
        pairs = combinations(self._promptest, 2)
        return median((b.arrived - a.arrived) / (b.stamped - a.stamped or self._tick) for a, b in pairs)


class SoundClock:
    """Sound and pictures that arrive together were taken together, whatever a camera's two clocks say.

    So the sound's lead on the pictures should stay as it was at first. Sound that falls behind gets a gap,
    and sound that runs ahead loses packets.
    """

    def __init__(self) -> None:
        self._shift = self._owed = Fraction(0)
        self._last_stamp: Fraction | None = None
        self._picture: Fraction | None = None
        self._since: Fraction | None = None
        self._leads: list[float] = []
        self._usual: tuple[float, float] | None = None

    def corrected(self, stamp: Fraction) -> Fraction | None:
        before, self._last_stamp = self._last_stamp, stamp
        if self._owed < 0 and before is not None:
            skipped = min(max(stamp - before, Fraction(0)), -self._owed)
            self._shift, self._owed = self._shift - skipped, self._owed + skipped
            if self._owed:
                return None
        step = min(max(self._owed, Fraction(0)), _LARGEST_STEP_S)
        self._shift, self._owed = self._shift + step, self._owed - step
        return stamp + self._shift

    def has_drifted(self, sound: Fraction, picture: Fraction, lag_s: float | None) -> bool:
        """`lag_s` is the `PictureClock`'s: sound that keeps the true time is not cut to fit pictures."""
        if picture == self._picture or self._owed:  # only the first packet after a picture tells anything
            return False
        self._picture = picture
        self._since = picture if self._since is None else self._since
        lead = float(sound - picture)
        self._leads += [lead, lead - (lag_s or 0)]
        if picture - self._since < _WINDOW_S or len(self._leads) < 6:
            return False
        leads, self._leads, self._since = self._leads, [], None
        least, most = min(leads), max(leads)
        if self._usual is None:
            self._usual = (least, most) if least < _FARTHEST_S and most > -_FARTHEST_S else (0, 0)
        elif lag_s is None:
            return False
        low, high = self._usual
        if most < low - _SOUND_TOLERANCE_S:
            self._owed = Fraction(round(1000 * (low - most)), 1000)
        elif least > high + _SOUND_TOLERANCE_S:
            self._owed = Fraction(round(1000 * (high - least)), 1000)
        return bool(self._owed)
