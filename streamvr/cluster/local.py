"""Workers on this machine: child processes, so that a crash in one file's decoder ends nothing else."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

from streamvr.cluster.assignment import Assignment
from streamvr.cluster.cameras import Host, News
from streamvr.cluster.child import Child
from streamvr.cluster.supervisor import Supervisor
from streamvr.cluster.workers import Reply, Surroundings, WorkerDied, answer
from streamvr.cores import thread_count
from streamvr.graph.graph import Graph

_GRACE_S = 10  # for a worker to clear up, before it is killed


class Local:
    def __init__(self, cores: float, jobs: int) -> None:
        available = thread_count()
        self.slots = max(1, int(available / cores))
        self._surroundings = Surroundings(threads=max(1, available // min(self.slots, jobs)))
        self._threads = ThreadPoolExecutor(self.slots)
        self._own = threading.local()
        self._processes: list[TaskWorker] = []
        self._hosts: list[Host] = []
        self._lock, self._cancelled = threading.Lock(), False

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> Future[Reply]:
        return self._threads.submit(self._call, function, *arguments)

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            process.end(_GRACE_S)
        for host in self._hosts:
            host.close()

    def host(self, graphs: Mapping[str, Graph]) -> list[Host]:
        self._hosts = [_Supervised(graphs)]
        return self._hosts

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Reply:
        with self._lock:
            if self._cancelled:
                raise WorkerDied("cancelled")
            if getattr(self._own, "process", None) not in self._processes:
                self._own.process = TaskWorker(self._surroundings)
                self._processes = [*self._processes, self._own.process]
        try:
            return self._own.process.call(function, *arguments)
        except WorkerDied:
            with self._lock:
                self._processes = [other for other in self._processes if other is not self._own.process]
            raise


@contextlib.contextmanager
def local_workers(cores: float, jobs: int) -> Iterator[Local]:
    workers = Local(cores, jobs)
    try:
        yield workers
    finally:
        workers.cancel()


class TaskWorker(Child):
    """Calls one function at a time. `terminate` raises KeyboardInterrupt in it."""

    def __init__(self, surroundings: Surroundings) -> None:
        super().__init__(_serve, surroundings)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Reply:
        try:
            self.pipe.send((function, *arguments))
            return self.pipe.recv()
        except (EOFError, OSError):
            self.end(_GRACE_S)
            raise WorkerDied(self.death()) from None


def _serve(pipe: Connection, surroundings: Surroundings) -> None:
    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, interrupt)
        surroundings.enter()
        while True:
            pipe.send(answer(*pipe.recv()))


class _Supervised:
    """The cameras of a batch, as one `Host`."""

    def __init__(self, graphs: Mapping[str, Graph]) -> None:
        self.names = list(graphs)
        self._supervisor = Supervisor({name: Assignment(graph) for name, graph in graphs.items()})

    def news(self, stop: bool) -> Reply:
        if stop:
            self._supervisor.stop()
        return Reply(News(life="", ended=self._supervisor.ended()))

    def close(self) -> None:
        self._supervisor.stop()
        self._supervisor.wait()
