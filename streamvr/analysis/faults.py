"""The faults that `--enhance` mends: finding them in excerpts of a video, and naming the flag for each."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.colour.light import cast_of
from streamvr.restoration.deinterlace.cadence import Cadence
from streamvr.restoration.exposure.metering import TOO_DARK, wanted_lift
from streamvr.restoration.flicker.meter import HISTORY, FlickerMeter

_VISIBLE_FLICKER = 0.01  # the RMS of its log gain


class Fault(NamedTuple):
    name: str
    flag: str
    node: str  # the type of the node that mends it
    share: float  # it counts if more than this share of the excerpts show it


COMBING = Fault("combing", "--deinterlace", "deinterlace", 0)
FLICKER = Fault("flicker", "--deflicker", "deflicker", 0)
DARKNESS = Fault("darkness", "--brighten", "exposure", 1 / 3)
CAST = Fault("a colour cast", "--enhance", "white_balance", 1 / 3)


class Screening:
    """Give `see` the frames of each excerpt in turn, and call `cut` after each."""

    def __init__(self) -> None:
        self._excerpt: _Excerpt | None = None
        self._excerpts = 0
        self._found: Counter[Fault] = Counter()

    def see(self, frame: Frame) -> None:
        if self._excerpt and (self._excerpt.length == HISTORY or self._excerpt.last.layout != frame.layout):
            self.cut()
        self._excerpt = self._excerpt or _Excerpt(frame)
        self._excerpt.see(frame)

    def cut(self) -> None:
        if self._excerpt:
            self._found.update(self._excerpt.faults())
            self._excerpt, self._excerpts = None, self._excerpts + 1

    def faults(self) -> list[Fault]:
        self.cut()
        every = COMBING, FLICKER, DARKNESS, CAST
        return [fault for fault in every if self._found[fault] > fault.share * self._excerpts]


class _Excerpt:
    def __init__(self, first: Frame) -> None:
        self._first = self.last = first
        self._cadence, self._flicker = Cadence(), FlickerMeter()
        self._combed = self.length = 0

    def see(self, frame: Frame) -> None:
        self._cadence.push(frame)
        self._flicker.see(frame)
        self._combed += self._cadence.scan not in (None, "progressive")
        self.last, self.length = frame, self.length + 1

    def faults(self) -> list[Fault]:
        ends = self._first, self.last  # a fade is blank or lit at one of them
        stated = self._cadence.scan is None and self.last.field_order != "progressive"  # and nothing moved
        shown = {
            COMBING: stated or self._combed > self.length / 4,
            FLICKER: self._flickers(),
            DARKNESS: all(wanted_lift(frame) >= TOO_DARK for frame in ends),
            CAST: all(cast_of(frame) is not None for frame in ends),
        }
        return [fault for fault, is_shown in shown.items() if is_shown]

    def _flickers(self) -> bool:
        ages = np.clip(self.length // 2 + np.array([0, -7, -2, 1, 5]), 0, self.length - 1)  # of any phase
        powers = []
        for age in ages:
            if (flicker := self._flicker.flicker(age)) is None:
                return False
            powers.append(np.square(flicker.log_gains).mean())
        return bool(np.mean(powers) > _VISIBLE_FLICKER**2)


def in_one_line(faults: list[Fault]) -> str | None:
    if not faults:
        return None
    if len(faults) == 1:
        return f"It has {faults[0].name}, which `streamvr restore {faults[0].flag}` mends."
    named = in_words([f"{fault.name} ({fault.flag})" for fault in faults])
    return f"It has {named}; `streamvr restore --enhance` mends them all."


def in_words(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
