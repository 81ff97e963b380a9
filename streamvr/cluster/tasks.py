"""What a worker does for a file. Every task can be repeated, since its result appears in one step."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from streamvr.cluster.in_place import Shrunk, marked, shrink_in_place
from streamvr.cluster.jobs import Restoring, keep_date, run_to_end
from streamvr.cluster.splitting import Part, Split, find_split, part_graph
from streamvr.cluster.workshop import Workshop
from streamvr.errors import NodeError
from streamvr.frame import Frame
from streamvr.graph.editing import plan_of, specs_of
from streamvr.graph.graph import Graph
from streamvr.graph.report import Report
from streamvr.media.input.skimming import Unsplittable
from streamvr.media.output.joining import join_parts
from streamvr.node import Context, log
from streamvr.nodes.decode import Decode
from streamvr.nodes.encode import Encode
from streamvr.still.graph import still_graph
from streamvr.trial.job import Outcome, Runner, restore_file
from streamvr.version import __version__

_PROGRESS_EVERY_S = 1


@dataclass(frozen=True)
class Parts:
    """What must be made before a long file can be joined. Some of the paths may exist already."""

    graph: Graph
    split: Split
    paths: list[str]


class _PartsAreMissing(Exception):
    pass


class Progress:
    """How far a task is. It is kept in a file, which the command can read from any machine."""

    def __init__(self, stem: str) -> None:
        self._path, self._due = Path(f"{stem}.progress"), 0.0

    def write(self, share: float) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _PROGRESS_EVERY_S
            with contextlib.suppress(OSError):
                self._path.write_text(f"{share:.4f}")

    def read(self) -> float:
        with contextlib.suppress(OSError, ValueError):
            return float(self._path.read_text())
        return 0

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()


def make(
    graph: Graph | Callable[[], Graph], restoring: Restoring | None, workshop: Workshop, split_s: float
) -> Parts | int:
    """Writes the output, and returns the number of its frames.

    A long file gives its parts instead. Called again once those exist, this comes to the same graph and
    joins them. So a restorer's trial and its check of the result are the same, split or not.
    """
    graph = graph() if callable(graph) else graph
    workshop.prepare()
    run = partial(_run, workshop=workshop, split_s=split_s)
    try:
        outcome = restore_job(graph, run, shrink=restoring.shrink) if restoring else Outcome(run(graph))
    except _PartsAreMissing as missing:
        return missing.args[0]
    if outcome.summary:
        log.info("%s", outcome.summary)
    keep_date(graph)
    workshop.deliver()
    return outcome.report.frames


def restore_job(graph: Graph, run: Runner, *, shrink: bool) -> Outcome:
    """The job of `restore`: the best still, or else whatever a trial finds best."""
    if still := still_graph(graph):
        return Outcome(run(still))
    return restore_file(marked(graph) if shrink else graph, run, shrink=shrink)


def make_part(graph: Graph, part: Part, first: Frame, path: str) -> Unsplittable | None:
    try:
        run_to_end(part_graph(graph, part, first, path), Progress(path).write)
    except NodeError as error:
        if not isinstance(error.__cause__, Unsplittable):
            raise
        return error.__cause__
    return None


def shrink(path: str, graph: Graph, workshop: Workshop) -> Shrunk:
    return shrink_in_place(path, graph=graph, on_progress=Progress(workshop.results).write)


def _run(graph: Graph, workshop: Workshop, split_s: float) -> Report:
    try:
        if split_s and (split := find_split(graph, split_s)):
            return _join(graph, split, workshop)
    except Unsplittable as reason:
        log.info("it is not split, because %s", reason)
    return run_to_end(graph, Progress(workshop.results).write)


def _join(graph: Graph, split: Split, workshop: Workshop) -> Report:
    began = time.monotonic()
    source, *_, sink = plan_of(graph).steps
    assert isinstance(source.node, Decode) and isinstance(sink.node, Encode)
    status, options = os.stat(source.node.location.path), [spec.entries for spec in specs_of(graph)]
    paths = [
        workshop.part(__version__, status.st_size, status.st_mtime_ns, options, part) for part in split.parts
    ]
    if not all(map(os.path.exists, paths)):
        raise _PartsAreMissing(Parts(graph, split, paths))
    frames = join_parts(paths, split.first, source.node, sink.node, Context(sink.name))
    return Report("finished", time.monotonic() - began, frames, nodes={}, errors=[])
