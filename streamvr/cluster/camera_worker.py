"""Inside a worker process that holds cameras. Each is a run of its own, and they share the kernels' pool."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, ClassVar, NamedTuple

from streamvr.cluster.workers import Surroundings, take_messages
from streamvr.errors import StreamvrError
from streamvr.graph.graph import Graph
from streamvr.graph.process import release_memory
from streamvr.graph.runner import Run
from streamvr.graph.snapshot import Snapshot

_HEARTBEAT_S, _TICK_S = 0.5, 0.1


class Heartbeat(NamedTuple):
    cameras: dict[str, Snapshot | str]  # text for one that could not start; the end of each is told once
    messages: list[str]


class Post(NamedTuple):
    """What a camera's nodes send to the parent."""

    camera: str
    content: Any


class Answer(NamedTuple):
    question: int
    value: Any


def post(camera: str, content: Any) -> None:
    """For a node in a worker. It blocks while the pipe is full."""
    CameraWorker.current.send(Post(camera, content))


def work(pipe: Connection, surroundings: Surroundings) -> None:
    """Obeys orders, each a method of `CameraWorker` and its arguments, until it gets None."""
    # A service manager signals every process at once, and it is for the command to stop the cameras.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    surroundings.enter()
    worker = CameraWorker.current = CameraWorker(pipe)
    threading.Thread(target=worker.beat, name="streamvr-heartbeat", daemon=True).start()
    for method, *arguments in iter(pipe.recv, None):
        method(worker, *arguments)


class CameraWorker:
    current: ClassVar["CameraWorker"]

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._runs: dict[str, Run] = {}
        self._sending, self._reporting = threading.Lock(), threading.Lock()

    def share(self, threads: int) -> None:
        os.environ["STREAMVR_THREADS"] = str(threads)

    def start(self, camera: str, graph: Graph) -> None:
        try:
            self._runs[camera] = graph.start(overwrite=True)
        except StreamvrError as error:
            self.send(Heartbeat({camera: str(error)}, []))

    def tell(self, camera: str, method: Callable[[Run], None]) -> None:
        if run := self._runs.get(camera):
            method(run)

    def control(self, question: int, camera: str, *arguments: Any) -> None:
        """The parent's snapshot shows the new value by the time that it has the answer."""
        if run := self._runs.get(camera):
            with contextlib.suppress(KeyError):  # a reload has taken the node away
                run.control(*arguments)
        self._report(take_messages())
        self.send(Answer(question, None))

    def preview(self, question: int, camera: str, *arguments: Any) -> None:
        """On a thread of its own, since the first mosquito map takes seconds."""

        def draw(run: Run | None) -> None:
            preview = None
            with contextlib.suppress(KeyError):
                preview = run and run.preview(*arguments)
            with contextlib.suppress(OSError):
                self.send(Answer(question, preview))

        threading.Thread(target=draw, args=(self._runs.get(camera),), daemon=True).start()

    def beat(self) -> None:
        due = 0.0
        with contextlib.suppress(OSError):
            while True:
                messages, count = take_messages(), len(self._runs)
                if (
                    messages
                    or time.monotonic() >= due
                    or any(run.wait(0) for run in list(self._runs.values()))
                ):
                    self._report(messages)
                    due = time.monotonic() + _HEARTBEAT_S - _TICK_S / 2
                if 0 < len(self._runs) < count:
                    release_memory()
                time.sleep(_TICK_S)

    def send(self, message: Heartbeat | Post | Answer) -> None:
        with self._sending:
            self._pipe.send(message)

    def _report(self, messages: list[str]) -> None:
        with self._reporting:
            snapshots = {camera: run.snapshot() for camera, run in list(self._runs.items())}
            for camera, snapshot in snapshots.items():
                if snapshot.status != "running":
                    del self._runs[camera]
            self.send(Heartbeat(dict(snapshots), messages + take_messages()))
