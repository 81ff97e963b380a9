"""From decoding order to display order, and how many pictures are missing in between."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field

from streamvr.frame import Frame
from streamvr.media.conceal.cadence import Cadence
from streamvr.media.conceal.loop import Picture
from streamvr.media.input.sorting import StampSorter

_DEEPEST = 16
_REGULAR = 4  # pictures in a row at one step, after which a longer step means loss
_LATELY = 20  # pictures decoded, for which a stand-in explains a gap


@dataclass(order=True, slots=True)
class Entry:
    sequence: int
    position: int  # the picture's count, continued across sequences
    frame: Frame = field(compare=False)
    pts: int | None = field(compare=False)


class DisplayOrder:
    """Holds back as many pictures as FFmpeg would, and no more."""

    def __init__(self, step: int, depth: int, cadence: Cadence, live: bool) -> None:
        self.step = step  # between the positions of neighbouring pictures
        self._cadence, self._live, self._sorter = cadence, live, StampSorter()
        self._guessed_depth = self._depth = depth
        self._waiting: list[Entry] = []
        self._last: Entry | None = None
        self._sequence, self._base, self._highest = 0, 0, 0
        self._regular = 0
        self._since_stand_in = _LATELY
        self._has_loss = False
        self._length, self._previous_length = 0, 0  # of the sequence being shown, and of the one before

    def place(self, picture: Picture) -> int | None:
        """A picture's position. None if its turn has passed, in a stream that hid how it reorders."""
        self._since_stand_in = 0 if picture.stand_in else self._since_stand_in + 1
        self._has_loss |= picture.lost is not None
        origin, last = picture.origin, self._last
        if origin is None and picture.shown and last and last.sequence == self._sequence:
            behind = last.position - self._base - picture.count
            if picture.depth is None and 0 < behind <= _DEEPEST * self.step and picture.image.pict_type == 3:
                self._guessed_depth = min(self._guessed_depth + 1, _DEEPEST)
                return None
            if behind >= 0:  # the picture that restarted the counts was lost
                origin = picture.count
        if origin is not None:
            self._sequence += 1
            self._base = self._highest + self.step - origin
        if picture.shown:
            self._depth = self._guessed_depth if picture.depth is None else picture.depth
        if picture.shown or origin is not None:
            self._highest = max(self._highest, self._base + picture.count)
        return self._base + picture.count

    def add(self, position: int, frame: Frame, pts: int | None) -> None:
        self._sorter.see(pts)
        heapq.heappush(self._waiting, Entry(self._sequence, position, frame, pts))

    def ready(self, at_end: bool = False) -> Iterator[tuple[Entry | None, int, Entry]]:
        """The last picture shown, how many are missing after it, and the next."""
        while len(self._waiting) > (0 if at_end else self._depth):
            last, entry = self._last, heapq.heappop(self._waiting)
            pts = self._sorter.sorted(
                entry.pts, entry.frame.picture_type, max(self._depth, self._guessed_depth)
            )
            self._last, entry.pts = entry, entry.pts if pts is None else pts
            yield last, self._missing(last, entry, at_end) if last else 0, entry

    def _missing(self, last: Entry, entry: Entry, at_end: bool) -> int:
        """A gap in time alone may be a variable frame rate, and one in the counts an encoder's habit."""
        distance, restarts = entry.position - last.position, entry.sequence != last.sequence
        interval = None if entry.pts is None or last.pts is None else entry.pts - last.pts
        betrayed = self._since_stand_in < _LATELY
        skips = distance > self.step and distance % self.step == 0 and (betrayed or self._regular >= _REGULAR)
        by_count = distance // self.step - 1 if skips else 0
        if interval is None:
            missing = by_count
        elif not betrayed and (self._length == 0 if restarts else distance == self.step):
            missing = 0  # the counts follow on, or say nothing: the camera has slowed down
        else:
            missing = self._missing_by_time(interval, by_count, betrayed, restarts)
        follows_on = not missing
        if missing and not betrayed and self._was_cut(last, entry, at_end):
            missing = 0
        self._has_loss |= missing > 0
        if follows_on and not restarts:
            self._regular = self._regular + 1 if distance == self.step else 1
            self.step = max(distance, 1) if not betrayed else self.step
        if follows_on and interval is not None:
            self._cadence.see(interval)
        self._length += 1 + missing
        if restarts:
            self._previous_length, self._length = self._length, 0
        return missing

    def _was_cut(self, last: Entry, entry: Entry, at_end: bool) -> bool:
        """A cut is made in decoding order, so it takes B-frames from between a sequence's last pictures."""
        if at_end:
            return self._live or not self._has_loss
        if entry.sequence == self._sequence or self._live or self._has_loss:
            return False
        end = max(each.position for each in (entry, *self._waiting) if each.sequence == entry.sequence)
        return self._length + 1 + (end - last.position) // self.step != self._previous_length

    def _missing_by_time(self, interval: int, by_count: int, betrayed: bool, restarts: bool) -> int:
        if self._cadence.is_usual(interval):
            return 0
        periods, steady = self._cadence.periods(interval), self._cadence.is_steady()
        by_time = max(round(periods) - 1, 0)
        if by_count or betrayed:
            return by_time if steady or restarts else min(by_time, by_count)
        # Where a sequence ends, no count shows a loss. But the sequences may all have one length.
        reached = self._length + 1 + by_time
        explained = restarts and reached == self._previous_length
        whole = abs(periods - round(periods)) < 0.2
        return by_time if steady and whole and (explained or self._has_loss) else 0
