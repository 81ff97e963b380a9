"""Cameras in worker processes, which are started again when they die or hang. It looks like one `Run`."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamvr.cluster.assignment import Assignment
from streamvr.cluster.camera_worker import CameraWorker, Heartbeat, Post
from streamvr.cluster.link import Link
from streamvr.cores import thread_count
from streamvr.graph.preview import Preview, View
from streamvr.graph.report import Report, Status
from streamvr.graph.runner import COMPILING, Run
from streamvr.graph.snapshot import Snapshot
from streamvr.media.base.backoff import Backoff
from streamvr.node import log

_TICK_S = 0.1
_STEADY_S = 60  # a worker that lived this long is started again at once
_DRAIN_S = 10  # for a camera that is taken away to finish its recording
_ABORT_S = 3
# In a crowded worker the decoders wait for Python's lock and lose packets, so a core then gets several.
_CROWD, _CROWDED_SEATS = 4, 3  # cameras in each worker, and workers for each core


@dataclass(eq=False)
class _Seat:
    """A worker's place. Its cameras stay together, so one that keeps crashing never reaches the others."""

    cameras: dict[str, Assignment] = field(default_factory=dict)
    running: dict[str, Assignment] = field(default_factory=dict)  # with those that are leaving
    leave_by: dict[str, float] = field(default_factory=dict)
    link: Link | None = None
    threads: int = 0
    backoff: Backoff = field(default_factory=Backoff)
    start_at: float = field(default_factory=time.monotonic)


class Supervisor:
    """Every method may be called from any thread."""

    def __init__(self, cameras: Mapping[str, Assignment]) -> None:
        self.was_stopped = False
        self._cores = thread_count()
        self._cameras = dict(cameras)
        self._seats: list[_Seat] = []
        self._retired: list[Link] = []
        self._aborted_at: float | None = None
        self._is_over = self._has_said_compiling = False
        self._lock, self._done = threading.Lock(), threading.Event()
        threading.Thread(target=self._supervise, name="streamvr-supervisor", daemon=True).start()

    def assign(self, cameras: Mapping[str, Assignment]) -> None:
        """From now on it runs these, unless it is ending. One that it has already is not touched."""
        with self._lock:
            if not (self.was_stopped or self._is_over):
                self._cameras = dict(cameras)

    def stop(self) -> None:
        with self._lock:
            if not self.was_stopped:
                self.was_stopped = True
                self._tell_all(Run.stop)

    def abort(self) -> None:
        with self._lock:
            self.was_stopped, self._aborted_at = True, self._aborted_at or time.monotonic()
            self._tell_all(Run.abort)

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether every camera has ended, and every worker."""
        return self._done.wait(timeout_s)

    def ended(self) -> dict[str, Report]:
        return {name: each.snapshot.report() for name, each in self._cameras.items() if each.has_ended}

    def report(self) -> Report:
        return self.snapshot().report()

    def snapshot(self) -> Snapshot:
        """It is as old as the workers' last reports."""
        over = self._done.is_set()
        parts = [camera.snapshot for camera in self._cameras.values()]
        return Snapshot(
            status=self._outcome(parts) if over else "running",
            seconds=max(part.seconds for part in parts),
            errors=[error for part in parts for error in part.errors],
            nodes={name: node for part in parts for name, node in part.nodes.items()},
            workers=tuple(link.pid for seat in list(self._seats) if (link := seat.link)),
        )

    def control(self, node: str, name: str, value: float) -> None:
        self._ask(node, CameraWorker.control, node, name, value)

    def preview(self, view: View) -> Preview | None:
        return self._ask(view.after, CameraWorker.preview, view)

    def _ask(self, node: str, method: Callable[..., None], *arguments: Any) -> Any:
        for seat in list(self._seats):
            for name, camera in list(seat.running.items()):
                if node in camera.snapshot.nodes and (link := seat.link):
                    return link.ask(method, name, *arguments)
        return None

    def _outcome(self, parts: list[Snapshot]) -> Status:
        statuses = {part.status for part in parts}
        if "failed" in statuses:
            return "failed"
        if self._aborted_at or "interrupted" in statuses:
            return "interrupted"
        return "stopped" if self.was_stopped else "finished"

    def _tell_all(self, method: Callable[[Run], None]) -> None:
        for seat in self._seats:
            if seat.link:
                for name in seat.running:
                    seat.link.order(CameraWorker.tell, name, method)

    def _supervise(self) -> None:
        """Workers are made on this thread alone, and on Linux they end with it."""
        try:
            last = time.monotonic()
            while not (self._is_over and not self._retired):
                # A second at most: while this process was suspended, it could hear nothing.
                passed_s, last = min(time.monotonic() - last, 1), time.monotonic()
                with self._lock:
                    self._reconcile(passed_s)
                time.sleep(_TICK_S / 5 if self.was_stopped else _TICK_S)
        finally:
            self._done.set()

    def _reconcile(self, passed_s: float) -> None:
        for seat in self._seats:
            if trouble := self._trouble(seat, passed_s):
                self._lose(seat, trouble)
            self._release(seat)
        self._seat_newcomers()
        for seat in list(self._seats):
            if seat.cameras and not self.was_stopped:
                self._start(seat)
            elif not seat.running:
                self._retire(seat, kill=False)
                self._seats.remove(seat)
        self._retired = [link for link in self._retired if not link.is_gone()]
        self._is_over = not self._seats

    def _trouble(self, seat: _Seat, passed_s: float) -> str | None:
        if not seat.link:
            return None
        deadlines = [*seat.leave_by.values(), *([self._aborted_at] if self._aborted_at else [])]
        if time.monotonic() > min(deadlines, default=math.inf) + _ABORT_S:
            return "its worker hung"
        stuck = next(filter(None, (camera.stuck_filter for camera in seat.running.values())), None)
        return f"its worker hung in {stuck}" if stuck else seat.link.trouble(passed_s)

    def _lose(self, seat: _Seat, reason: str) -> None:
        self._retire(seat, kill=True)
        if seat.cameras and not self.was_stopped:
            log.warning("%s: restarted, because %s", ", ".join(seat.cameras), reason)
        for camera in seat.cameras.values():
            if self._aborted_at:
                camera.end("interrupted")
            elif self.was_stopped and camera.snapshot.seconds:
                camera.end("failed", reason)
            elif self.was_stopped:  # a signal to all processes has reached the worker as it started
                camera.end("stopped")
            else:
                camera.lose(reason)
        if time.monotonic() - seat.start_at > _STEADY_S:
            seat.backoff.reset()
        seat.start_at = time.monotonic() + seat.backoff.next_s()

    def _retire(self, seat: _Seat, *, kill: bool) -> None:
        if seat.link:
            seat.link.close(kill=kill)
            self._retired.append(seat.link)
        seat.link, seat.running, seat.leave_by, seat.threads = None, {}, {}, 0

    def _release(self, seat: _Seat) -> None:
        """Lets go of the cameras that have ended, or that are no longer wanted."""
        seat.cameras = {
            name: camera
            for name, camera in seat.cameras.items()
            if camera is self._cameras.get(name) and not camera.has_ended
        }
        for name, camera in seat.running.items():
            if seat.link and camera is not seat.cameras.get(name):
                if name not in seat.leave_by:
                    seat.link.order(CameraWorker.tell, name, Run.stop)
                if time.monotonic() > seat.leave_by.setdefault(name, time.monotonic() + _DRAIN_S):
                    seat.link.order(CameraWorker.tell, name, Run.abort)

    def _seat_newcomers(self) -> None:
        """A camera that has changed keeps its seat, where it waits for the end of its former self."""
        seated = {
            name for seat in self._seats for name in (seat.running if self.was_stopped else seat.cameras)
        }
        former = {name: seat for seat in self._seats for name in seat.running}
        for name, camera in sorted(self._cameras.items(), key=lambda each: each[0] not in former):
            if camera.has_ended or name in seated:
                continue
            if self.was_stopped:
                camera.end("stopped")
                continue
            seat = former.get(name)
            if not seat and self._needs_another_seat():
                self._seats.append(_Seat())
            (seat or min(self._seats, key=lambda each: len(each.cameras))).cameras[name] = camera

    def _needs_another_seat(self) -> bool:
        fewest = min((len(seat.cameras) for seat in self._seats), default=_CROWD)
        return fewest > 0 and len(self._seats) < self._cores * (_CROWDED_SEATS if fewest >= _CROWD else 1)

    def _start(self, seat: _Seat) -> None:
        if not seat.link and time.monotonic() >= seat.start_at:
            try:
                seat.link = Link(self._hear)
            except OSError as error:
                self._lose(seat, f"its worker could not start ({error.strerror})")
        if seat.link:
            if seat.threads != (threads := math.ceil(self._cores / len(self._seats))):
                seat.link.order(CameraWorker.share, threads)
                seat.threads = threads
            for name, camera in seat.cameras.items():
                if name not in seat.running:
                    seat.link.order(CameraWorker.start, name, camera.graph)
                    seat.running[name] = camera

    def _hear(self, link: Link, message: Heartbeat | Post) -> None:
        if isinstance(message, Heartbeat):
            self._pass_on(message.messages)
        with self._lock:
            if seat := next((seat for seat in self._seats if seat.link is link), None):
                if isinstance(message, Heartbeat):
                    self._take_in(seat, message.cameras)
                elif camera := seat.running.get(message.camera):
                    camera.receive(message.content)

    def _pass_on(self, messages: list[str]) -> None:
        for message in messages:
            if not (message == COMPILING and self._has_said_compiling):
                self._has_said_compiling |= message == COMPILING
                log.info("%s", message)

    def _take_in(self, seat: _Seat, news: Mapping[str, Snapshot | str]) -> None:
        for name, snapshot in news.items():
            camera = seat.running[name]
            if isinstance(snapshot, str):
                camera.end("failed", snapshot)
            else:
                camera.update(snapshot)
            if camera.has_ended:
                del seat.running[name]
                seat.cameras = {other: each for other, each in seat.cameras.items() if each is not camera}
                seat.leave_by.pop(name, None)
