"""Reading two inputs side by side, when either may stall."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from streamvr.frame import Frame

PATIENCE_S = 0.2  # how long after its arrival a live frame waits for the other input
_CLOCK_MEMORY_S = 20.0


@dataclass(eq=False)
class _Input:
    room: int  # frames read ahead
    frames: deque[Frame] = field(default_factory=deque)
    ended: bool = False
    starts: deque[tuple[float, float]] = field(default_factory=deque)  # (arrival, arrival - time), rising

    def note_arrival(self, frame: Frame, arrived: float) -> None:
        """Keep a running minimum: the frame that was delayed least tells when the input's clock began."""
        start = arrived - float(frame.time)
        while self.starts and (frame.discontinuity or self.starts[-1][1] >= start):
            self.starts.pop()
        self.starts.append((arrived, start))
        while self.starts[0][0] < arrived - _CLOCK_MEMORY_S:
            self.starts.popleft()


class Inputs:
    """A small and a large input, each read by a thread of its own."""

    def __init__(self, small: Iterator[Frame], large: Iterator[Frame]) -> None:
        self.small, self.large = _Input(room=16), _Input(room=2)
        self._changed = threading.Condition()
        self._closed = False
        self._failure: BaseException | None = None
        for arguments in (small, self.small), (large, self.large):
            threading.Thread(target=self._read, args=arguments, name="streamvr-join", daemon=True).start()

    def heads(self) -> tuple[Frame | None, Frame | None]:
        """The next frame of each input. None means that it has ended, or that it is live and late."""
        with self._changed:
            while True:
                if self._failure:
                    raise self._failure
                small, large = (each.frames[0] if each.frames else None for each in (self.small, self.large))
                if (small or self.small.ended) and (large or self.large.ended):
                    return small, large
                first = small or (large if self.small.starts else None)  # the small input sets the clock
                left = first.arrived + PATIENCE_S - time.monotonic() if first and first.arrived else None
                if left is not None and left <= 0:
                    return small, large
                self._changed.wait(left)

    def take(self, source: _Input) -> Frame:
        with self._changed:
            self._changed.notify_all()
            return source.frames.popleft()

    def clock_offset(self) -> Fraction:
        """What puts the large input's times on the small one's clock; zero unless both are live."""
        with self._changed:
            if not (self.small.starts and self.large.starts):
                return Fraction(0)
            return Fraction(round((self.large.starts[0][1] - self.small.starts[0][1]) * 1000), 1000)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _read(self, frames: Iterator[Frame], own: _Input) -> None:
        try:
            for frame in frames:
                with self._changed:
                    own.frames.append(frame)
                    if frame.arrived is not None:
                        own.note_arrival(frame, frame.arrived)
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._closed or len(own.frames) < own.room)
                    if self._closed:
                        return
        except BaseException as error:  # it belongs to the node's thread, where `heads` raises it
            self._failure = error
        finally:
            with self._changed:
                own.ended = True
                self._changed.notify_all()
