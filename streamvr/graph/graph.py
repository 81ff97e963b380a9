"""The graph, as Python programs use it."""

import atexit
import contextlib
import os
import queue
import sys
import time
import weakref
from collections.abc import Generator, Iterable, Mapping
from fractions import Fraction
from typing import Any

from streamvr.errors import GraphError, UsageError
from streamvr.frame import Frame
from streamvr.graph.checks import check
from streamvr.graph.comparison import with_comparison
from streamvr.graph.ends import Feed, Handover, Tap
from streamvr.graph.files import check_files
from streamvr.graph.graph_file import read_graph
from streamvr.graph.mermaid import mermaid
from streamvr.graph.plan import Plan, make_plan
from streamvr.graph.report import Report
from streamvr.graph.runner import Run
from streamvr.graph.spec import NodeSpec, suggestion

PathLike = str | os.PathLike[str]
_EXIT_S = 5
_runs: weakref.WeakSet[Run] = weakref.WeakSet()


class Graph:
    """Nodes and their connections. A graph is checked when it is used, and can be run many times.

    >>> import numpy as np
    >>> graph = Graph().feed("grey", [np.zeros((48, 64), np.uint8)] * 3)
    >>> [frame.width for frame in graph.add("left", "crop", input="grey", width=16).frames("left")]
    [16, 16, 16]
    """

    def __init__(self) -> None:
        self._specs: list[NodeSpec] = []
        self._problems: list[str] = []

    @classmethod
    def load(
        cls,
        graph: PathLike,
        *,
        input: PathLike | None = None,
        output: PathLike | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> "Graph":
        """A graph file or a shipped graph. `settings` maps "node.option" to a value, like `--set`."""
        loaded = cls()
        variables = {"input": _plain(input), "output": _plain(output)}
        plain_settings = {key: _plain(value) for key, value in (settings or {}).items()}
        loaded._specs, loaded._problems = read_graph(os.fspath(graph), variables, plain_settings)
        return loaded

    def add(self, name: str, type: str, /, **options: Any) -> "Graph":
        """Add a node, with `input`, `queue` and options as in a graph file. Returns the graph."""
        return self._with(NodeSpec(name, {"type": type, **{key: _plain(v) for key, v in options.items()}}))

    def feed(
        self, name: str, frames: Iterable[Any], *, rate: float | Fraction = 25, rgb: bool = False
    ) -> "Graph":
        """Add a source of your own frames. Returns the graph.

        Each is a `Frame`; or an array in BGR, in RGB with `rgb=True`, or grey; or (Y, U, V) arrays of uint8.
        Arrays are timed by `rate`.
        """
        if not rate > 0:
            raise UsageError(f"rate must be above 0, not {rate}")
        source = Feed(frames=frames, rate=Fraction(rate).limit_denominator(1001), rgb=bool(rgb))
        return self._with(NodeSpec(name, {"type": "feed"}, instance=source))

    def validate(self) -> None:
        """Raise a `GraphError` that lists everything wrong with the graph."""
        self._plan()

    def mermaid(self) -> str:
        return mermaid(self._plan())

    def compared(self, layout: str = "side-by-side") -> "Graph":
        """A graph whose encoders write the source's picture beside the result."""
        compared = Graph()
        compared._specs = with_comparison(self._specs, self._plan(), layout)
        return compared

    def start(self, *, overwrite: bool = False) -> Run:
        """Run in the background."""
        plan = self._runnable_plan(self._specs)
        check_files(plan, overwrite)
        return _started(plan, overwrite)

    def run(self, *, overwrite: bool = False) -> Report:
        """Run to the end. On Ctrl-C the outputs are finalised before KeyboardInterrupt goes on."""
        run = self.start(overwrite=overwrite)
        try:
            return run.result()
        except KeyboardInterrupt:
            run.stop()
            run.wait()
            raise

    def frames(
        self, name: str, *, latest: bool = False, outputs: bool = False, overwrite: bool = False
    ) -> Generator[Frame, None, None]:
        """The frames of one node. The graph runs only while you iterate.

        With `latest` you get the newest frame, and the filters never wait for you. Only the nodes that
        lead to this one run, unless `outputs` asks for the whole graph.
        """
        handover = Handover()
        tap = Tap(handover=handover, latest=bool(latest), beside_outputs=bool(outputs))
        needed = self._leading_to(name)
        spec = NodeSpec(f"{name} (frames)", {"type": "frames", "input": name}, instance=tap)
        plan = self._runnable_plan([*(self._specs if outputs else needed), spec])
        check_files(plan, overwrite)
        return _received(plan, overwrite, handover, drains=outputs)

    def _check_files(self, overwrite: bool, also_writes: list[str], also_reads: list[str]) -> None:
        check_files(self._runnable_plan(self._specs), overwrite, also_writes, also_reads)

    def _with(self, spec: NodeSpec) -> "Graph":
        if any(other.name.lower() == spec.name.lower() for other in self._specs):
            raise GraphError([f"there is already a node named '{spec.name}'"])
        self._specs.append(spec)
        return self

    def _plan(self) -> Plan:
        return make_plan(check(self._specs, self._problems))

    def _runnable_plan(self, specs: list[NodeSpec]) -> Plan:
        unfilled = [
            spec.problem(f"it needs ${{{name}}}; give it with -{name[0]}")
            for spec in specs
            for name in sorted(spec.unfilled)
        ]
        return make_plan(check(specs, self._problems + unfilled))

    def _leading_to(self, name: str) -> list[NodeSpec]:
        by_name = {spec.name.lower(): spec for spec in self._specs}
        if name.lower() not in by_name:
            raise GraphError([f"no node is named '{name}'{suggestion(name, by_name)}"])
        names = [name.lower()]
        for each in names:
            inputs = dict.fromkeys(other.lower() for other in by_name[each].inputs)
            names += [other for other in inputs if other in by_name and other not in names]
        return [by_name[each] for each in names]


def _plain(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _received(plan: Plan, overwrite: bool, handover: Handover, drains: bool) -> Generator[Frame, None, None]:
    run = _started(plan, overwrite)
    try:
        while not (run.wait(0) and handover.slot.empty()):
            with contextlib.suppress(queue.Empty):
                yield handover.slot.get(timeout=0.01)
        run.result()
    finally:
        handover.closed.set()
        if not sys.is_finalizing():  # by then no other thread runs, so none could answer
            if drains:
                run.stop()
                run.result()
            else:
                run.abort()
                run.wait()


def _started(plan: Plan, overwrite: bool) -> Run:
    run = Run(plan, overwrite)
    _runs.add(run)
    return run


@atexit.register
def _abort_runs() -> None:
    """The interpreter is about to cut their threads off, which inside a library can crash it."""
    runs, deadline = list(_runs), time.monotonic() + _EXIT_S
    for run in runs:
        run.abort()
    for run in runs:
        run.wait(max(0.0, deadline - time.monotonic()))
