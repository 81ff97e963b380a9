"""Seeing each file through: whole or in parts, with retries. The workers decide where a task runs."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent import futures
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from streamvr.cluster import tasks
from streamvr.cluster.in_place import workshop_for
from streamvr.cluster.jobs import Job, Recipe
from streamvr.cluster.workers import Reply, WorkerDied, Workers
from streamvr.cluster.workshop import Workshop
from streamvr.errors import StreamvrError
from streamvr.media.base.location import Location
from streamvr.node import log
from streamvr.units import size_text

Outcome = Literal["done", "skipped", "failed", "unfinished"]
_MOST_SPLITS = 3  # a restorer may try a second graph. One that never settles gets the file whole


class _Stopped(Exception):
    pass


@dataclass(frozen=True)
class Progress:
    finished: int
    files: int
    share: float  # of the inputs' bytes
    left_s: float | None


@dataclass(frozen=True)
class FileBatch:
    recipe: Recipe
    workers: Workers
    stop: threading.Event
    split_s: float
    retries: int
    overwrite: bool
    in_place: bool = False
    shrunk: list[tuple[int, int]] = field(default_factory=list)  # the sizes before and after, in place

    def run(self, jobs: Sequence[Job], show: Callable[[Progress], None] = lambda _: None) -> Counter[Outcome]:
        """Only a few files are begun at a time, so results come early and parts don't fill the disk."""
        outcomes: Counter[Outcome] = Counter()
        files, began = [_File(self, job) for job in jobs], time.monotonic()
        with futures.ThreadPoolExecutor(self.workers.slots) as threads:
            pending = {threads.submit(file.outcome) for file in files}
            while pending and not self.stop.is_set():
                finished, pending = futures.wait(pending, timeout=0.2)
                outcomes.update(future.result() for future in finished)
                show(_progress(files, outcomes.total(), time.monotonic() - began))
            self.workers.cancel()
            outcomes.update(future.result() for future in pending)
        return outcomes


def _progress(files: list["_File"], finished: int, spent_s: float) -> Progress:
    """What was skipped, or made by an earlier run, says nothing of the speed."""
    left = sum(file.size * (1 - file.share) for file in files)
    worked = sum(file.size * max(file.share - file.unworked, 0) for file in files)
    share = 1 - left / sum(file.size for file in files)
    return Progress(finished, len(files), share, spent_s * left / worked if worked else None)


@dataclass
class _Task:
    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    tries: int = 0


class _File:
    def __init__(self, batch: FileBatch, job: Job) -> None:
        self._batch, self._job = batch, job
        path = os.path.abspath(Location(job.output).path)
        self._workshop = workshop_for(path) if batch.in_place else Workshop(path)
        self._said: set[str] = set()
        self._paths = [self._workshop.results]  # what its tasks are making
        source = Location(job.input.url).path
        self.size = max(os.path.getsize(source) if os.path.isfile(source) else 0, 1)
        self.share = self.unworked = 0.0

    def outcome(self) -> Outcome:
        outcome: Outcome = "unfinished"
        if self._batch.stop.is_set():
            return outcome
        try:
            outcome = self._shrink() if self._batch.in_place else self._make()
        except _Stopped:
            pass
        except (StreamvrError, OSError) as error:
            log.error("error: %s", self._about_it(str(error)))
            outcome = "failed"
        finally:
            for path in (*self._paths, self._workshop.results):
                tasks.Progress(path).remove()
            self._workshop.clear(keep_parts=outcome != "done")
        if outcome != "unfinished":
            self.unworked += 0 if outcome == "done" else 1 - self.share
            self.share = 1
        return outcome

    def _shrink(self) -> Outcome:
        job = self._job
        (shrunk,) = self._results(
            [_Task(job.input.name, tasks.shrink, (job.output, job.graph, self._workshop))]
        )
        if shrunk.skipped:
            self._say(f"skipped, because {shrunk.skipped}")
            return "skipped"
        self._batch.shrunk.append((shrunk.before, shrunk.after))
        self._say(f"shrunk from {size_text(shrunk.before)} to {size_text(shrunk.after)}")
        return "done"

    def _make(self) -> Outcome:
        batch, workshop, name, began = self._batch, self._workshop, self._job.input.name, time.monotonic()
        workshop.clear(keep_parts=not batch.overwrite)
        restoring, load = batch.recipe.restoring, partial(batch.recipe.load, self._job.input, workshop.draft)
        graph = partial(load, look=True) if restoring and restoring.enhance else load()  # a worker samples
        split_s, splits = batch.split_s, 0
        while True:
            task = _Task(
                f"{name}, join" if splits and split_s else name,
                tasks.make,
                (graph, restoring, workshop, split_s),
            )
            (result,) = self._results([task])
            if not isinstance(result, tasks.Parts):
                self._say(
                    f"{result} frames in {time.monotonic() - began:.1f} s, written to {self._job.output}"
                )
                return "done"
            if (splits := splits + 1) > _MOST_SPLITS or not self._make_parts(result):
                split_s, self._paths = 0, [workshop.results]

    def _make_parts(self, parts: tasks.Parts) -> bool:
        """False if it turns out that the file must be run whole."""
        name, split, self._paths = self._job.input.name, parts.split, parts.paths
        missing = [
            _Task(f"{name}, part {number}", tasks.make_part, (parts.graph, part, split.first, path))
            for number, (part, path) in enumerate(zip(split.parts, parts.paths, strict=True), start=1)
            if not os.path.exists(path)
        ]
        kept = len(parts.paths) - len(missing)
        self.unworked = kept / len(parts.paths)
        earlier = f", {kept} of them from an earlier run" if kept else ""
        self._say(f"split into {len(parts.paths)} parts{earlier}")
        if refusal := next(filter(None, self._results(missing)), None):
            self._say(f"it is run again as a whole, because {refusal}")
        return refusal is None

    def _share_of(self, path: str) -> float:
        return 1 if os.path.isfile(path) else tasks.Progress(path).read()

    def _results(self, wanted: list[_Task]) -> list[Any]:
        """In the order in which they come. After a failure the other tasks still end, for a rerun to keep."""
        running = {self._submit(task): task for task in wanted}
        results, errors = [], []
        while running:
            self.share = sum(map(self._share_of, self._paths)) / len(self._paths)
            for future in futures.wait(running, 0.2, futures.FIRST_COMPLETED).done:
                task, reply = running.pop(future), self._reply(future)
                if reply.error is None:
                    results.append(reply.value)
                elif self._batch.stop.is_set():
                    continue
                elif task.tries <= self._batch.retries:
                    self._say(f"{reply.error}; trying again")
                    running[self._submit(task)] = task
                else:
                    errors.append(reply.error)
        if errors:
            raise StreamvrError(errors[0])
        if len(results) < len(wanted):
            raise _Stopped
        return results

    def _submit(self, task: _Task) -> futures.Future[Reply]:
        task.tries += 1
        return self._batch.workers.submit(task.name, task.function, *task.arguments)

    def _reply(self, future: futures.Future[Reply]) -> Reply:
        try:
            reply = future.result()
        except WorkerDied as error:
            return Reply(error=str(error))
        for message in reply.messages:
            if self._workshop.results not in message:  # those speak of a draft that is about to go
                self._say(message)
        return reply

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.info("%s", self._about_it(message))

    def _about_it(self, message: str) -> str:
        label = self._job.input.label
        return f"{label}: {message.replace(f'{label}: ', '').replace(self._workshop.draft, self._job.output)}"
