"""A camera's folder of segments, read by the clock. A segment's name says when it begins."""

import contextlib
import os
import re
from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from streamvr.errors import MediaError, UsageError
from streamvr.media.input.concatenation import length_of
from streamvr.node import log

# As `serve` names them, or `batch`, which puts the camera in front and states no offset.
_NAME = re.compile(
    r"(?P<camera>[^.].*-)?(?P<time>\d{8}-\d{6})(?P<offset>[+-]\d{4})?(-(?P<number>\d+))?\.(mp4|mov|mkv|ts)"
)
_JOIN_S = 1.5  # names are in whole seconds, so segments that are this close follow on


@dataclass(frozen=True)
class Segment:
    path: str
    named: datetime  # without a time zone, where the name has no offset
    length_s: float = 0  # once it is measured

    @property
    def start(self) -> float:
        return self.named.timestamp()

    @property
    def end(self) -> float:
        return self.start + self.length_s


@dataclass(frozen=True)
class Clip:
    """The times count from the start of `paths`, when they are played one after another."""

    paths: list[str]
    start_s: float
    duration_s: float | None
    began: float  # by the clock


def segments_in(folder: str) -> list[Segment]:
    """The oldest first."""
    try:
        names = [match for name in os.listdir(folder) if (match := _NAME.fullmatch(name))]
    except OSError as error:
        raise MediaError(f"{folder}: {(error.strerror or '').lower()}") from None
    if len({name["camera"] for name in names}) > 1:
        raise UsageError(f"{folder} holds the segments of several cameras; give each a folder of its own")
    segments = []
    for name in sorted(names, key=lambda name: int(name["number"] or 0)):
        with contextlib.suppress(ValueError, OverflowError, OSError):  # digits that are no date
            offset = name["offset"] or ""
            named = datetime.strptime(name["time"] + offset, "%Y%m%d-%H%M%S" + "%z" * bool(offset))
            named.timestamp()
            segments.append(Segment(os.path.join(folder, name[0]), named))
    if not segments:
        raise UsageError(
            f"{folder} is a folder, but holds no segments such as 20260314-021400+0100.mp4; "
            "name a file or one camera's folder, or use `batch restore`"
        )
    return sorted(segments, key=lambda segment: segment.start)


def find_clip(
    segments: list[Segment], when: datetime | None, duration_s: float | None, lead_s: float = 0
) -> Clip:
    """What was recorded from then on. Gaps are closed, and each is named.

    For a still, the paths also hold `lead_s` before that, as far as it was recorded without a gap.
    """
    start = segments[0].start if when is None else _instant(when, segments)
    end = start + (duration_s or float("inf"))
    first = max(bisect_right(segments, start, key=lambda segment: segment.start) - 1, 0)
    near = [_measured(segment) for segment in segments[first:] if segment.start < end]
    taken = [segment for segment in near if segment.length_s and segment.end > start]
    if not taken:
        raise MediaError(_nothing_then(segments, start))
    _check_names_are_clear(taken)
    skipped_s = max(start - taken[0].start, 0)
    began = taken[0].start + skipped_s
    missing_s = _gap(start, began, "the clip begins after it")
    position = taken[0].length_s - skipped_s
    for before, after in pairwise(taken):
        missing_s += _gap(before.end, after.start, f"the clip jumps at {timedelta(seconds=round(position))}")
        position += after.length_s
    ends_early = end > taken[-1].end + _JOIN_S
    if ends_early and duration_s and not lead_s:
        _gap(taken[-1].end, end, "the clip ends before it")
    for segment in reversed(segments[:first]):
        if skipped_s >= lead_s or abs(_end_of(segment) - taken[0].start) > _JOIN_S:
            break
        taken.insert(0, _measured(segment))
        skipped_s += taken[0].length_s
    length_s = duration_s - missing_s if duration_s and not ends_early else None
    return Clip([segment.path for segment in taken], skipped_s, length_s, began)


def _instant(when: datetime, segments: list[Segment]) -> float:
    """A time without an offset is local. One that the clocks showed twice, or never, is refused."""
    if when.tzinfo:
        return when.timestamp()
    early, late = (when.replace(fold=fold).astimezone() for fold in (0, 1))
    if early.replace(tzinfo=None) != when:
        raise UsageError(f"there was no {when}, because the clocks went forward")
    # The recorder may have been in another time zone than this machine is.
    meanings = {early, late} if early != late else _named_so(when, segments)
    if len(meanings) > 1:
        choices = " or ".join(f"'{meaning}'" for meaning in sorted(meanings))
        raise UsageError(f"{when} came twice, because the clocks went back; give --start {choices}")
    if meanings and meanings != {early}:
        log.info("%s is taken as local time, %s; by the segments' names it is %s", when, early, *meanings)
    return early.timestamp()


def _named_so(when: datetime, segments: list[Segment]) -> set[datetime]:
    """The recorded moments at which the recorder's own clock showed this."""
    latest = {each.named.tzinfo: each for each in segments if each.named.replace(tzinfo=None) <= when}
    moments = {when.replace(tzinfo=zone): segment for zone, segment in latest.items() if zone}
    return {moment for moment, segment in moments.items() if moment.timestamp() < _end_of(segment)}


def _check_names_are_clear(segments: list[Segment]) -> None:
    for segment in segments:
        if segment.named.replace(fold=1).timestamp() != segment.start:
            raise UsageError(
                f"{segment.path} is of the hour that came twice, and its name has no offset to tell which; "
                "restore that file itself"
            )


def _measured(segment: Segment) -> Segment:
    try:
        return Segment(segment.path, segment.named, length_of(segment.path))
    except MediaError as error:
        log.warning("%s is left out: %s", segment.path, error)
        return segment


def _end_of(segment: Segment) -> float:
    with contextlib.suppress(MediaError):
        return segment.start + length_of(segment.path)
    return segment.start


def _gap(since: float, until: float, effect: str) -> float:
    """Names the time that is missing, and returns it. It is negative where the clock was set back."""
    if abs(until - since) <= _JOIN_S:
        return 0
    if until < since:
        log.warning("the recorder's clock went back from %s to %s; %s", _shown(since), _shown(until), effect)
    else:
        log.warning(
            "a gap of %.0f s: nothing was recorded from %s to %s; %s",
            *(until - since, _shown(since), _shown(until), effect),
        )
    return until - since


def _nothing_then(segments: list[Segment], start: float) -> str:
    held = f"the folder holds {_shown(segments[0].start)} to {_shown(_end_of(segments[-1]))}"
    for before, after in pairwise(segments):
        if before.start <= start < after.start:
            held += f", with a gap from {_shown(_end_of(before))} to {_shown(after.start)}"
    return f"nothing was recorded at {_shown(start)}; {held}"


def _shown(instant: float) -> str:
    """In local time, as `--start` takes it: with the offset where it would be ambiguous without."""
    local = datetime.fromtimestamp(round(instant))
    is_ambiguous = local.replace(fold=0).timestamp() != local.replace(fold=1).timestamp()
    return str(local.astimezone() if is_ambiguous else local)
