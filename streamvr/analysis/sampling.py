"""Screening a file for faults before it is run, in a few short excerpts."""

import contextlib
import os

from streamvr.analysis.faults import Fault, Screening
from streamvr.errors import StreamvrError
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.source import Source
from streamvr.node import Quiet
from streamvr.restoration.flicker.meter import HISTORY

SEEKABLE = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".y4m")
_UNSEEKABLE_S = 300  # each excerpt of any other file costs the reading of all that is before it
_MOST_EXCERPTS = 8
_SPACING, _QUICK_SPACING = 150, 3000  # frames; an excerpt also costs those since the key frame before it
_QUICK_PIXELS, _QUICK_FRAMES = 12e6, 16  # of an excerpt: so many pixels, but no fewer frames


def can_be_sampled(source: InputSettings) -> bool:
    """Whether it can be read twice."""
    location = source.location
    return not source.is_live() and (location.is_sequence or os.path.isfile(location.path))


def faults_of(source: InputSettings, quick: bool = False) -> list[Fault]:
    """`quick` decodes little, and may miss slow flicker or a fault in a part of the file."""
    screening = Screening()
    frames, rate = _read(source, screening, quick)
    if source.location.suffix not in SEEKABLE:
        frames = min(frames, int(_UNSEEKABLE_S * rate))
    count = min(frames // (_QUICK_SPACING if quick else _SPACING), _MOST_EXCERPTS)
    for index in range(1, count):
        start_s = source.start_s + frames / rate * (index + 0.5) / count
        _read(source.model_copy(update={"start_s": start_s}), screening, quick)
    return screening.faults()


def _read(settings: InputSettings, screening: Screening, quick: bool) -> tuple[int, float]:
    """Screens one excerpt, and returns the number and the rate of the frames that the file declares."""
    context, rate = Quiet(), 25.0
    source = Source(settings, context)
    with contextlib.closing(source), contextlib.suppress(StreamvrError):  # the run says what is wrong
        for seen, frame in enumerate(source, 1):
            screening.see(frame)
            rate = float(frame.rate)
            if seen == HISTORY or (quick and seen >= max(_QUICK_PIXELS / frame.luma.size, _QUICK_FRAMES)):
                break
    screening.cut()
    return context.expected_frames or 0, rate
