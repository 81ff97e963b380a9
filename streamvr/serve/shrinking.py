"""Shrinking older segments, one at a time, in a process that gets only the time that the cameras leave."""

import contextlib
import os
import threading

from streamvr.cluster.local import TaskWorker
from streamvr.cluster.workers import Reply, Surroundings, WorkerDied
from streamvr.node import log
from streamvr.serve.retention import DAY_S, Retention

_GRACE_S = 3


class Shrinker:
    def __init__(self, retention: Retention, after_days: float, every_s: float) -> None:
        self._retention, self._after_s, self._every_s = retention, DAY_S * after_days, every_s
        self._tried: set[str] = set()  # one that can't be shrunk is not tried again in this run
        self._worker: TaskWorker | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_shrinking, name="streamvr-shrink", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if worker := self._worker:
            worker.terminate()
            worker.end(_GRACE_S)
        self._thread.join(_GRACE_S)

    def _keep_shrinking(self) -> None:
        while not self._closing.wait(self._every_s):
            for path in self._due():
                if self._closing.is_set():
                    break
                self._tried.add(path)
                self._tell(path, self._shrink(path))
            self._dismiss()  # its memory is not needed until the next segment is due

    def _due(self) -> list[str]:
        """The newest come first, since the oldest may be about to be deleted."""
        old = [segment for segment in self._retention.recordings() if segment.age_s > self._after_s]
        self._tried &= {segment.path for segment in old}
        return [segment.path for segment in sorted(old, reverse=True) if segment.path not in self._tried]

    def _shrink(self, path: str) -> Reply:
        try:
            if not self._worker:
                self._worker = TaskWorker(Surroundings(threads=1))
                self._worker.give_way()
            return self._worker.call(_shrink, path)
        except (WorkerDied, OSError) as error:
            self._dismiss()
            return Reply(error=str(error))

    def _tell(self, path: str, reply: Reply) -> None:
        if reply.error and not self._closing.is_set() and os.path.exists(path):
            log.warning("%s can't be shrunk: %s", path, reply.error)

    def _dismiss(self) -> None:
        if worker := self._worker:
            self._worker = None
            with contextlib.closing(worker.pipe):
                worker.terminate()
                worker.end(_GRACE_S)


def _shrink(path: str) -> None:
    from streamvr.cluster.in_place import shrink_in_place

    shrink_in_place(path)
