"""The frames that come out for each that goes in, and their times."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from streamvr.frame import Frame, Planes
from streamvr.node import Context
from streamvr.restoration.deinterlace.cadence import STATES, Cadence, State, is_combed
from streamvr.restoration.deinterlace.fields import Fields, weave

LOOKAHEAD = 10  # frames of a file: two cycles of pulldown
OPENING = 50  # the most that wait for something to move, since the first frame sets the output's rate

_NAMES = {"top": "top field first", "bottom": "bottom field first", "pulldown": "3:2 pulldown"}
# When the film's picture is due, in frames from the start of each frame of a cycle. The fourth brings none.
_FILM_DUE = (Fraction(0), Fraction(1, 4), Fraction(1, 2), None, Fraction(-1, 4))


class _Place(NamedTuple):
    """A frame between its neighbours, which are None at the ends of a stream and at a gap."""

    before: Frame | None
    frame: Frame
    after: Frame | None
    state: State


def deinterlaced(
    frames: Iterable[Frame], order: Literal["auto", "top", "bottom"], context: Context
) -> Iterator[Frame]:
    forced = next((state for state in STATES if state.scan == order), None)
    for _, alike in groupby(frames, key=lambda frame: frame.layout):
        fields, coded_bytes = None, 0
        for place in _places(alike, forced, context.live):
            frame, scan = place.frame, place.state.scan
            context.found("scan", _NAMES.get(scan, scan))
            if scan == "progressive" or min(map(len, frame.planes)) < 2:
                # It keeps its packets, so it can still be copied. An encoder must not take over a wrong flag.
                flagged = frame.field_order != "progressive"
                yield frame.replace(field_order="progressive") if flagged else frame
                continue
            context.count("deinterlaced_frames")
            fields, coded_bytes = fields or Fields(frame), coded_bytes + frame.coded_bytes
            for result in (_film if scan == "pulldown" else _video)(place, fields):
                yield result.replace(coded_bytes=coded_bytes)
                coded_bytes = 0


def _places(frames: Iterable[Frame], forced: State | None, live: bool) -> Iterator[_Place]:
    cadence, held, before = Cadence(OPENING + 1), deque[Frame](), None

    def oldest() -> _Place:
        nonlocal before
        frame = held.popleft()
        after = held[0] if held and not held[0].discontinuity else None
        place = _Place(
            None if frame.discontinuity else before, frame, after, forced or cadence.state(len(held))
        )
        before = frame
        return place

    settled = 0  # frames since the scan was first known
    for frame in frames:
        cadence.push(frame)
        held.append(frame)
        settled += cadence.scan is not None
        while len(held) > (1 if live or forced else LOOKAHEAD if before or settled > LOOKAHEAD else OPENING):
            yield oldest()
    while held:
        yield oldest()


def _video(place: _Place, fields: Fields) -> Iterator[Frame]:
    for index in (0, 1):
        planes = fields.whole(place[:3], place.state.first, index)
        yield _shown(place, planes, Fraction(index, 2), Fraction(1, 2))


def _film(place: _Place, fields: Fields) -> Iterator[Frame]:
    before, frame, after, state = place
    due, woven = _FILM_DUE[state.phase], None
    if due is None and before:
        return
    if state.moments[0] == state.moments[1]:
        woven = frame
    elif due and after:  # the picture is in this frame's second field, and the next frame's first
        woven = frame.with_planes(weave(after, frame, state.first))
    # An end of the stream or an edit breaks the cycle, and may leave a field without its partner.
    if woven and not (before and after and is_combed(woven, before, after)):
        planes = woven.planes
    else:
        planes = fields.whole(place[:3], state.first, index=int(state.phase == 2))
    yield _shown(place, planes, due if due and (before or due > 0) else Fraction(0), Fraction(5, 4))


def _shown(place: _Place, planes: Planes, due: Fraction, lasts: Fraction) -> Frame:
    """A picture that is `due` so many frames after this one, and `lasts` so many."""
    frame = place.frame
    # A frame that is coded as two fields may state the duration of one, so that comes last.
    spans = [b.time - a.time for a, b in pairwise(place[:3]) if a and b]
    span = min((each for each in spans if each > 0), default=max(frame.span, 1 / frame.rate))
    opens = due < Fraction(1, 2) or lasts > 1
    return frame.replace(
        planes=planes,
        time=frame.time + due * span,
        duration=lasts * span,
        rate=frame.rate / lasts,
        field_order="progressive",
        scene_cut=frame.scene_cut and opens,
        discontinuity=frame.discontinuity and opens,
        original=None,
    )
