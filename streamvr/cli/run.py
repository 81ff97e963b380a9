"""`run`, and how any command sees a run through."""

import contextlib
import enum
import json
import os
import signal
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from streamvr.cli import terminal
from streamvr.cli.arguments import GraphName, Input, Output, Overwrite, Settings, load_graph
from streamvr.cli.node_files import NodeFiles
from streamvr.errors import StreamvrError

if TYPE_CHECKING:
    from streamvr.graph.graph import Graph
    from streamvr.graph.report import Report
    from streamvr.graph.runner import Running


class Layout(enum.StrEnum):
    SIDE_BY_SIDE = "side-by-side"
    SPLIT = "split"


ReportFile = Annotated[
    str | None, typer.Option("--report", metavar="FILE", help="Write the summary as JSON.")
]
Comparison = Annotated[Layout | None, typer.Option("--compare", help="Write before and after in one video.")]
Monitor = Annotated[
    str | None, typer.Option("--monitor", metavar="[HOST:]PORT", help="Serve a live view and metrics.")
]


def run(
    graph: GraphName,
    input: Input = None,
    output: Output = None,
    settings: Settings = None,
    compare: Comparison = None,
    overwrite: Overwrite = False,
    report: ReportFile = None,
    monitor: Monitor = None,
    nodes: NodeFiles = None,
) -> None:
    """Run a graph."""
    loaded = load_graph(graph, input, output, settings)
    if compare:
        loaded = loaded.compared(compare.value)
    loaded._check_files(overwrite, also_writes=[report] if report else [], also_reads=[graph])
    result = run_watched(loaded, overwrite, monitor)
    conclude(result, report, overwrite, file_sizes(loaded, result))
    if result.status in ("failed", "interrupted"):
        raise typer.Exit(1)


def run_watched(graph: "Graph", overwrite: bool, monitor: str | None) -> "Report":
    with monitored(monitor) as attach:
        started = graph.start(overwrite=overwrite)
        attach(started)
        return watch(started)


def file_sizes(graph: "Graph", result: "Report") -> dict[str, tuple[int, int]]:
    """Only for files that were read whole. For a part, the summary compares the video that was taken."""
    from streamvr.cluster.jobs import file_pairs

    sources = {step.name: step.source.node for step in graph._plan().steps}
    return {
        name: (os.path.getsize(read), os.path.getsize(written))
        for name, (read, written) in (file_pairs(graph) if result.status == "finished" else {}).items()
        if not any(getattr(sources[name], limit, None) for limit in ("start_s", "end_s"))
    }


def conclude(
    result: "Report",
    report: str | None,
    overwrite: bool,
    file_sizes: dict[str, tuple[int, int]] | None = None,
) -> None:
    """Prints the summary and the errors, and writes the `report` file."""
    if result.frames or not result.errors:
        terminal.say(terminal.summary(result, file_sizes or {}))
    for error in result.errors:
        terminal.say(f"error: {error}")
    if report:
        _write_report(result, report, overwrite)


def watch(started: "Running") -> "Report":
    """Shows progress until the run is over. The first signal drains it, and a second aborts it."""
    signals: list[int] = []
    handled = 0
    stops = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(number, lambda number, _: signals.append(number)) for number in stops]
    try:
        with terminal.progress_bar() as update:
            while not started.wait(0.05):
                if len(signals) > handled:
                    handled = len(signals)
                    if handled == 1:
                        terminal.say("stopping; a second signal aborts")
                        started.stop()
                    else:
                        started.abort()
                update(started)
    finally:
        for number, handler in zip(stops, previous, strict=True):
            signal.signal(number, handler)
    return started.report()


@contextlib.contextmanager
def monitored(address: str | None) -> Iterator[Callable[["Running"], None]]:
    if address is None:
        yield lambda started: None
        return
    from streamvr.monitor import serving

    with serving(address) as attach:
        yield attach


def _write_report(report: "Report", path: str, overwrite: bool) -> None:
    from streamvr.media.output.safe_file import write_safely

    text = json.dumps(report.to_dict(), indent=2) + "\n"
    try:
        write_safely(path, text.encode(), overwrite)
    except OSError as error:
        raise StreamvrError(f"{path} can't be written: {error.strerror}") from None
