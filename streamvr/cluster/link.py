"""The parent's end of a worker that holds cameras. No call waits for a worker that hangs."""

import contextlib
import itertools
import queue
import threading
from collections.abc import Callable
from typing import Any

from streamvr.cluster.camera_worker import Answer, Heartbeat, Post, work
from streamvr.cluster.child import Child
from streamvr.cluster.workers import Surroundings

HUNG_S = 10.0  # without a word, although a worker reports twice a second
_START_S = 120.0  # for its first word, since it must import its libraries
_ANSWER_S = 2.0
_GRACE_S = 3.0


class Link:
    def __init__(self, hear: Callable[["Link", Heartbeat | Post], None]) -> None:
        """`hear` is called on the link's own thread."""
        self._child, self._hear = Child(work, Surroundings(threads=1)), hear
        self.pid = self._child.pid
        self._orders: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        self._questions: dict[int, queue.SimpleQueue[Any]] = {}
        self._numbers = itertools.count()
        self._patience_s = _START_S
        self._death: str | None = None
        self._reader = threading.Thread(target=self._read, name="streamvr-worker-in", daemon=True)
        self._writer = threading.Thread(target=self._write, name="streamvr-worker-out", daemon=True)
        self._reader.start()
        self._writer.start()

    def order(self, method: Callable[..., None], *arguments: Any) -> None:
        """Has the worker call a method of `CameraWorker`."""
        self._orders.put((method, *arguments))

    def ask(self, method: Callable[..., None], *arguments: Any) -> Any:
        """The same, for a method that answers. None if it does not do so soon."""
        number = next(self._numbers)
        answers = self._questions[number] = queue.SimpleQueue()
        self.order(method, number, *arguments)
        try:
            return answers.get(timeout=_ANSWER_S)
        except queue.Empty:
            return None
        finally:
            del self._questions[number]

    def trouble(self, passed_s: float) -> str | None:
        """Why the worker is lost, if it is, now that so much more time has passed."""
        self._patience_s -= passed_s
        return self._death or ("its worker hung" if self._patience_s < 0 else None)

    def close(self, *, kill: bool) -> None:
        """Returns at once."""
        if kill:
            self._child.kill()
        self._orders.put(None)

    def is_gone(self) -> bool:
        return not self._writer.is_alive()

    def _read(self) -> None:
        try:
            with contextlib.suppress(EOFError, OSError):
                while True:
                    message = self._child.pipe.recv()
                    self._patience_s = HUNG_S
                    if not isinstance(message, Answer):
                        self._hear(self, message)
                    elif answers := self._questions.get(message.question):
                        answers.put(message.value)
        finally:
            self._child.end(_GRACE_S)
            self._death = self._child.death()

    def _write(self) -> None:
        for order in itertools.chain(iter(self._orders.get, None), [None]):
            with contextlib.suppress(OSError):
                self._child.pipe.send(order)
        self._child.end(_GRACE_S)
        self._reader.join(_GRACE_S)
        if not self._reader.is_alive():
            self._child.pipe.close()
