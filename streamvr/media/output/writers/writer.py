"""What all writers share: a thread, a bounded queue, and the loop that opens again after a fault."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from streamvr.errors import MediaError
from streamvr.media.base.backoff import Backoff
from streamvr.media.base.programme import Carried, Programme
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.packets import Format, Packet
from streamvr.node import Context

Item = Format | Packet | Programme | Carried
WRITE_ERRORS = (OSError, av.FFmpegError, MediaError)

_QUEUE_BYTES = 32 << 20
_QUEUE_FRAMES = 64  # of a file, which can wait
_HUNG_S, _GOODBYE_S = 10.0, 0.7


class Gap(NamedTuple):
    """Stands for what a full queue has lost."""

    time: Fraction = Fraction(0)


class _Batch(NamedTuple):
    items: list[Any]
    size: int
    at: float


class Writer:
    """A full queue makes a file wait. With a live source it is emptied, and writing resumes at a key frame.

    The output's thread calls `put` and `close`. A subclass fills in the steps, which run on its own thread.
    """

    longest_wait_s = 2.0  # of a live packet in the queue

    def __init__(self, context: Context, name: str) -> None:
        self.context, self.name = context, name
        self.wants_key = False  # the one thing that runs backward from a writer
        self._around: deque[Programme | Carried] = deque()
        self.bypass, self.backoff = Bypass(self._around), Backoff()
        self.problem: str | None = None  # why it does not write just now
        self._queue: deque[_Batch] = deque()
        self._bytes, self._changed = 0, threading.Condition()
        self._ending: bool | None = None  # whether the output has failed, once it has ended
        self._busy_since: float | None = None
        self._error: BaseException | None = None
        self._is_open = self._has_asked = False
        self._retry_at = 0.0
        self._thread = threading.Thread(target=self._run, name=f"streamvr-{context.name}-write", daemon=True)

    # The steps

    def open(self, format: Format, first: Packet, origin: Fraction) -> None:
        """Begins a file or a connection at the time `origin`."""
        raise NotImplementedError

    def write(self, packet: Packet, format: Format) -> None:
        raise NotImplementedError

    def ends_before(self, format: Format, is_new: bool) -> bool:
        """Asked at each key frame: whether it should begin anew."""
        raise NotImplementedError

    def finish(self, until: Fraction | None, *, failed: bool) -> None:
        """Ends what `open` began, even in part. The next begins at `until`."""
        raise NotImplementedError

    def on_write_error(self, error: Exception) -> float:
        """Raises a fatal error. Otherwise returns how long to wait before it opens again."""
        raise error

    def carry(self, item: Programme | Carried) -> None:
        self._around.append(item)

    def paced(self, items: Iterator[Any]) -> Iterator[Any]:
        """It may hold formats and packets back."""
        return items

    # For the output's thread

    @property
    def fault(self) -> str | None:
        return self._hang() or self.problem

    def put(self, items: list[Item]) -> None:
        """Raises what has ended the writer."""
        if not self._thread.ident:
            self._thread.start()
        size, now = sum(item.size for item in items if isinstance(item, Packet)), time.monotonic()
        with self._changed:
            while self._queue and not (self._error or self.context.aborting.is_set()) and self._is_full(now):
                if self.context.live:
                    self._overflow(now)
                    break
                self._changed.wait(0.1)
            self._queue.append(_Batch(items, size, now))
            self._bytes += size
            self._changed.notify()
        if self._error:
            raise self._error

    def end(self, *, failed: bool) -> None:
        with self._changed:
            self._ending = failed
            self._changed.notify()

    def join(self) -> None:
        """Waits until all is written, but not for a live output that hangs."""
        while self._thread.is_alive() and not self.context.aborting.is_set():
            if hang := self._hang():
                raise MediaError(hang)
            self._thread.join(0.1)
        if self._thread.is_alive():
            self._thread.join(_GOODBYE_S)
        if self._error:
            raise self._error

    def _hang(self) -> str | None:
        since = self._busy_since
        hangs = self.context.live and since and time.monotonic() - since > _HUNG_S
        return f"{self.name} can't be written: it takes nothing, and gives no error" if hangs else None

    def _is_full(self, now: float) -> bool:
        if self.context.live:
            return self._bytes > _QUEUE_BYTES or now - self._queue[0].at > self.longest_wait_s
        return self._bytes > _QUEUE_BYTES or len(self._queue) >= _QUEUE_FRAMES

    def _overflow(self, now: float) -> None:
        lost = [item for batch in self._queue for item in batch.items]
        self.context.count("dropped", sum(isinstance(item, Packet) for item in lost))
        latest = {type(item): item for item in lost if isinstance(item, Format | Programme)}
        self._queue, self._bytes = deque([_Batch([*latest.values(), Gap()], 0, now)]), 0

    # On its own thread

    def _run(self) -> None:
        try:
            try:
                self._write_all()
            except BaseException:
                self._ending = True
                raise
            finally:
                self._guarded_finish(None, failed=bool(self._ending))
        except BaseException as error:
            self._error = error
        self._busy_since = None

    def _items(self) -> Iterator[Format | Packet | Gap]:
        while not self.context.aborting.is_set():
            with self._changed:
                self._busy_since = None
                self._changed.wait_for(lambda: self._queue or self._ending is not None)
                self._busy_since = time.monotonic()
                if not self._queue:
                    return
                batch = self._queue.popleft()
                self._bytes -= batch.size
                self._changed.notify()
            for item in batch.items:
                if isinstance(item, Programme | Carried):
                    self.carry(item)
                else:
                    yield item
        self._ending = True

    def _write_all(self) -> None:
        format: Format | None = None
        is_first = False  # the next packet is the format's first
        is_new = False  # none of the format's key frames has come yet
        in_step = False  # no packet was lost since the last key frame
        start: Fraction | None = None  # of the key frame at which it resumed; pictures may lead up to that
        for item in self.paced(self._items()):
            if isinstance(item, Format):
                format, is_new, is_first = item, True, True
                continue
            if isinstance(item, Gap):
                is_first = in_step = False
                continue
            assert format
            # The two tracks of mixed-resolution video have key frames of their own.
            is_entry = is_first or (item.key and len(format.templates) == 1)
            time = format.time if is_first else item.time
            if is_entry and self._is_open and self.ends_before(format, is_new):
                self._guarded_finish(time, failed=False)
            if is_entry and not (in_step and self._is_open):
                start = None if is_first else time
                in_step = self._is_open or self._try_to_open(format, item, time)
            is_new, is_first = is_new and not is_entry, False
            if not (in_step and self._is_open):
                self._skip(item)
            elif start is None or item.time >= start:
                self._has_asked = self.wants_key = False
                self._guarded(self.write, item, format)

    def _try_to_open(self, format: Format, first: Packet, origin: Fraction) -> bool:
        if self._may_retry():
            self._is_open, self._retry_at = True, 0.0
            self._guarded(self.open, format, first, origin)
        return self._is_open

    def _may_retry(self) -> bool:
        return time.monotonic() >= self._retry_at and not (self._retry_at and self.context.stopping.is_set())

    def _skip(self, packet: Packet) -> None:
        self.bypass.take(before=packet.dts)
        self.context.count("dropped")
        if not self._has_asked and (self._is_open or self._may_retry()):
            self._has_asked = self.wants_key = True

    def _guarded(self, step: Any, *arguments: object) -> None:
        try:
            step(*arguments)
        except WRITE_ERRORS as error:
            self._wait_after(error)
            self._guarded_finish(None, failed=True)

    def _guarded_finish(self, until: Fraction | None, *, failed: bool) -> None:
        if self._is_open:
            self._is_open = False
            try:
                self.finish(until, failed=failed)
            except WRITE_ERRORS as error:
                if not failed:  # the first error is the one to tell
                    self._wait_after(error)

    def _wait_after(self, error: Exception) -> None:
        self._retry_at, self._has_asked = time.monotonic() + self.on_write_error(error), False
