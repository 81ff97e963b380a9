"""Reading an input on a thread of its own, so that stopping never waits for the network."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from streamvr.errors import MediaError
from streamvr.media.base.pyav import interruptible, reason
from streamvr.node import Context

_POLL_S = 0.05
_AGAIN_S = 0.005  # AVFoundation does not wait for a frame, but says to try again
_READ_AHEAD = 8  # packets, for an input that can wait
_BAD_READS_IN_A_ROW = 100
_LARGEST_PACING_STEP_S = 5.0


class Arrival(NamedTuple):
    packet: av.Packet
    at: float


class Connection:
    """The reading thread owns the container, and closes it once this is closed and its read returns."""

    def __init__(
        self,
        open_container: Callable[[threading.Event], AbstractContextManager[InputContainer]],
        context: Context,
    ) -> None:
        self.last_packets: dict[int, av.Packet] = {}  # of every stream, wanted or not
        self._open_container, self._context = open_container, context
        self._items: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._room: threading.Semaphore | None = None
        self._streams: list[Any] = []
        self._paced = False
        self._go, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._read, name=f"streamvr-{context.name}-read", daemon=True)
        self._thread.start()

    def container(self, deadline: float) -> InputContainer | None:
        """Waits for the input to open. None if the run is stopped first."""
        return self._next(deadline)

    def start(self, streams: list[Any], *, live: bool, paced: bool) -> None:
        """Begins to read. Pacing follows the first stream."""
        self._streams, self._paced = streams, paced
        self._room = None if live else threading.Semaphore(_READ_AHEAD)
        self._go.set()

    def packet(self, deadline: float) -> Arrival | None:
        """None at the end of the input, or when the run is stopped."""
        arrival = self._next(deadline)
        if arrival and arrival.at > deadline:  # sound alone does not keep a connection alive
            raise MediaError("no picture in time")
        if self._room:
            self._room.release()
        return arrival

    def close(self) -> None:
        self._closed.set()
        self._go.set()
        if self._room:
            self._room.release()
        self._thread.join(0.2)

    def _next(self, deadline: float) -> Any:
        while not self._context.stopping.is_set():
            began = time.monotonic()
            try:
                item = self._items.get(timeout=_POLL_S)
            except queue.Empty:
                if time.monotonic() > deadline:
                    raise MediaError("no picture in time") from None
                continue
            finally:
                self._context.idle_s += time.monotonic() - began
            if isinstance(item, BaseException):
                raise item
            if item is None:
                self._items.put(None)  # the end stays the end
            return item
        return None

    def _read(self) -> None:
        with contextlib.ExitStack() as cleanup:
            try:
                container = cleanup.enter_context(self._open_container(self._closed))
                cleanup.callback(self._closed.wait)
                self._items.put(container)
                self._go.wait()
                if not self._closed.is_set():
                    with interruptible(self._closed) if container.read_timeout else contextlib.nullcontext():
                        self._demux(container)
                self._items.put(None)
            except Exception as error:
                plain = isinstance(error, av.FFmpegError) and not isinstance(error, MemoryError)
                self._items.put(MediaError(reason(error)) if plain else error)

    def _demux(self, container: InputContainer) -> None:
        pacer, bad_reads = _Pacer(self._closed), 0
        wanted = {stream.index for stream in self._streams}
        while bad_reads < _BAD_READS_IN_A_ROW and not self._closed.is_set():
            try:
                for packet in container.demux():  # all streams, so that any packet lets a closed reader go
                    if self._closed.is_set():
                        return
                    if not packet.size:
                        continue
                    self.last_packets[packet.stream_index] = packet
                    if packet.stream_index in wanted:
                        if self._paced and packet.stream is self._streams[0]:
                            pacer.wait_for(packet)
                        if self._room:
                            self._room.acquire()
                        self._items.put(Arrival(packet, time.monotonic()))
                        bad_reads = 0
                return
            except av.error.BlockingIOError:
                self._closed.wait(_AGAIN_S)
            except av.error.InvalidDataError:
                self._context.count("bad_packets", bad_reads == 0)
                bad_reads += 1


class _Pacer:
    """Releases packets at the pace of their timestamps."""

    def __init__(self, cancelled: threading.Event) -> None:
        self._cancelled = cancelled
        self._due = time.monotonic()
        self._stamp: float | None = None
        self._duration = 0.0

    def wait_for(self, packet: av.Packet) -> None:
        tick = float(packet.time_base or 0)
        stamp = None if packet.dts is None else packet.dts * tick
        step = self._duration if stamp is None or self._stamp is None else stamp - self._stamp
        self._due += step if 0 <= step <= _LARGEST_PACING_STEP_S else self._duration
        self._stamp, self._duration = stamp, (packet.duration or 0) * tick or 0.04
        self._due = max(self._due, time.monotonic() - 0.1)  # after a stall, do not race to catch up
        self._cancelled.wait(self._due - time.monotonic())
