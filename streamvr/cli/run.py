"""`run` and `restore`."""

import contextlib
import enum
import json
import os
import signal
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from streamvr.cli import terminal
from streamvr.cli.arguments import GraphName, Input, Output, Overwrite, Settings, file_name, load_graph
from streamvr.cli.restoring import Flags, with_flags
from streamvr.errors import StreamvrError

if TYPE_CHECKING:
    from streamvr.graph.graph import Graph
    from streamvr.graph.report import Report
    from streamvr.graph.runner import Run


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


@with_flags()
def restore(
    input: Annotated[
        str, typer.Argument(metavar="IN", help="A file, an address, a device, or - for a pipe.")
    ],
    output: Annotated[str, typer.Argument(metavar="OUT", help="A file, an address, or - for Y4M on a pipe.")],
    *,
    flags: Flags,
    compare: Comparison = None,
    overwrite: Overwrite = False,
    report: ReportFile = None,
    monitor: Monitor = None,
) -> None:
    """Conceal lost slices, then denoise and deblock as far as the input needs."""
    graph = flags.graph(file_name(input), file_name(output))
    _run(graph, [], compare, overwrite, report, monitor)


def run(
    graph: GraphName,
    input: Input = None,
    output: Output = None,
    settings: Settings = None,
    compare: Comparison = None,
    overwrite: Overwrite = False,
    report: ReportFile = None,
    monitor: Monitor = None,
) -> None:
    """Run a graph."""
    _run(load_graph(graph, input, output, settings), [graph], compare, overwrite, report, monitor)


def _run(
    loaded: "Graph",
    also_reads: list[str],
    compare: Layout | None,
    overwrite: bool,
    report: str | None,
    monitor: str | None,
) -> None:
    if compare:
        loaded = loaded.compared(compare.value)
    loaded._check_files(overwrite, also_writes=[report] if report else [], also_reads=also_reads)
    with monitored(monitor) as attach:
        started = loaded.start(overwrite=overwrite)
        attach(started)
        result = watch(started)
    conclude(result, report, overwrite, {} if result.status != "finished" else _file_sizes(loaded))
    if result.status in ("failed", "interrupted"):
        raise typer.Exit(1)


def _file_sizes(graph: "Graph") -> dict[str, tuple[int, int]]:
    sizes = {}
    for step in graph._plan().steps:
        read, written = step.source.node.reads(), step.node.writes()
        if len(read) == len(written) == 1 and all(map(os.path.isfile, read + written)):
            if any(path.lower().endswith(".m3u8") for path in read + written):  # a list of other files
                continue
            sizes[step.name] = os.path.getsize(read[0]), os.path.getsize(written[0])
    return sizes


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


def watch(started: "Run") -> "Report":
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
def monitored(address: str | None) -> Iterator[Callable[["Run"], None]]:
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
