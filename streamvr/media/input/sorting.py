"""Display times for B-frames whose container states only the times of decoding."""

from collections import deque

_REMEMBERED = 64  # packets; more than any decoder holds back


class StampSorter:
    """Without composition offsets, timestamps rise from packet to packet although pictures are reordered.

    The first picture to be shown then takes the earliest timestamp, whichever packet bore it.
    """

    def __init__(self) -> None:
        self._waiting: deque[int] = deque(maxlen=_REMEMBERED)
        self._last: int | None = None
        self._rises, self._has_b_frames = True, False

    def see(self, pts: int | None) -> None:
        """Takes each timestamp in decoding order."""
        self._rises &= pts is not None and (self._last is None or pts > self._last)
        if self._rises and pts is not None:
            self._waiting.append(pts)
        self._last = pts

    def sorted(self, pts: int | None, picture_type: str | None, depth: int) -> int | None:
        """Takes each picture in display order. None where its own timestamp is as good."""
        self._has_b_frames |= picture_type == "B"
        if not self._rises or pts is None:
            return None
        # Any more before its own than the stream reorders are of packets that gave no picture.
        for _ in range(sum(each < pts for each in self._waiting) - depth * self._has_b_frames):
            self._waiting.popleft()
        return self._waiting.popleft() if self._waiting else None
