"""What a batch asks of the processes that work for it, wherever they are, and what they do first."""

import contextlib
import logging
import os
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol

from streamvr.errors import StreamvrError
from streamvr.graph.process import tune_process
from streamvr.node import log
from streamvr.redaction import redact


class WorkerDied(StreamvrError):
    """The process was killed, or crashed."""


class Workers(Protocol):
    slots: int  # how many tasks are worth having at hand

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> "Future[Reply]":
        """Runs `answer(function, *arguments)` in some process. The future may raise `WorkerDied`."""

    def cancel(self) -> None:
        """Drops the tasks that wait, and raises KeyboardInterrupt in those that run."""


@dataclass(frozen=True)
class Reply:
    """Errors travel as redacted text, because Ray would log an exception with its causes."""

    value: Any = None
    error: str | None = None
    messages: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Surroundings:
    """What a worker needs in order to act as the command itself would."""

    threads: int
    folder: str = field(default_factory=os.getcwd)
    variables: Mapping[str, str] = field(default_factory=dict)

    def enter(self) -> None:
        os.environ.update(self.variables)
        os.environ.setdefault("STREAMVR_THREADS", str(self.threads))
        tune_process()
        with contextlib.suppress(OSError):  # another machine may share absolute paths only
            os.chdir(self.folder)
        log.handlers, log.propagate = [_messages], False
        log.setLevel(logging.INFO)


class _Messages(logging.Handler):
    """Keeps what a worker logs, for the command to show."""

    def __init__(self) -> None:
        super().__init__()
        self.kept: deque[str] = deque(maxlen=1000)

    def emit(self, record: logging.LogRecord) -> None:
        self.kept.append(redact(record.getMessage()))

    def take(self) -> list[str]:
        with self.lock or contextlib.nullcontext():
            return [self.kept.popleft() for _ in range(len(self.kept))]


_messages = _Messages()
take_messages = _messages.take


def answer(function: Callable[..., Any], *arguments: Any) -> Reply:
    try:
        return Reply(function(*arguments), messages=take_messages())
    except Exception as error:
        reason = str(error) if isinstance(error, StreamvrError) else f"{type(error).__name__}: {error}"
        return Reply(error=redact(reason), messages=take_messages())
