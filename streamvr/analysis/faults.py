"""The faults that change a video's look, found in a few short excerpts, and the flag for each."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from streamvr.errors import StreamvrError
from streamvr.frame import Frame
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.source import Source
from streamvr.node import Context
from streamvr.restoration.exposure.metering import wanted_lift


class Fault(NamedTuple):
    name: str
    flag: str
    node: str  # the type of the node that mends it


DARKNESS = Fault("darkness", "--brighten", "exposure")


def can_be_sampled(source: InputSettings) -> bool:
    """Whether it can be read twice."""
    location = source.location
    return not source.is_live() and (location.is_sequence or os.path.isfile(location.path))


def faults_of(source: InputSettings) -> list[Fault]:
    """An input that can't be read shows none: the run itself says what is wrong with it."""
    with contextlib.suppress(StreamvrError), contextlib.closing(Source(source, _Quiet())) as frames:
        return faults_in(islice(frames, 1))
    return []


def faults_in(frames: Iterable[Frame] | Iterator[Frame]) -> list[Fault]:
    return [DARKNESS] if any(wanted_lift(frame) > 1 for frame in frames) else []


def in_one_line(faults: list[Fault]) -> str | None:
    if not faults:
        return None
    return f"It shows {', '.join(f'{fault.name} ({fault.flag})' for fault in faults)}."


class _Quiet(Context):
    def notice(self, message: str) -> None:
        """The run itself will give the same notices."""
