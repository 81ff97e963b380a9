"""Messages, the progress bar and the closing summary, all on standard error."""

import contextlib
import logging
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from streamvr.redaction import redact
from streamvr.units import size_text, time_text

if TYPE_CHECKING:
    from streamvr.cluster.files import Progress
    from streamvr.graph.report import NodeReport, Report
    from streamvr.graph.runner import Running

_SOONEST_LINE_S, _LATEST_LINE_S = 10, 120  # between two lines of progress in a log


def say(text: str) -> None:
    """Control characters are taken out, since names and titles come from files and cameras."""
    with contextlib.suppress(OSError):
        print(re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", "?", redact(text)), file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def show_messages() -> None:
    log = logging.getLogger("streamvr")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)


def table(rows: Sequence[Sequence[str]], align: str) -> str:
    """`align` has < or > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map("{:{}{}}".format, row, align, widths)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[["Running"], None]]:
    """Gives the function that updates it. Nothing is drawn unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda run: None
        return
    from streamvr.cluster.jobs import share_done

    with _bar(time_left=True) as draw:

        def update(run: "Running") -> None:
            report = run.report()
            share = share_done(report)
            dropped = sum(node.dropped for node in report.nodes.values())
            text = f"{report.frames} frames, {report.frames_per_second:.1f} frames/s"
            text += f", {dropped} dropped" if dropped else ""
            draw(completed=share or 0, total=None if share is None else 1, description=text)

        yield update


@contextlib.contextmanager
def batch_progress() -> Iterator[Callable[["Progress"], None]]:
    """A bar on a terminal. A log gets a line after a file, and now and then during a long one."""
    if sys.stderr.isatty():
        with _bar(time_left=False) as draw:
            yield lambda progress: draw(completed=progress.share, total=1, description=_in_words(progress))
        return
    said_at, finished = time.monotonic(), 0

    def update(progress: "Progress") -> None:
        nonlocal said_at, finished
        wait_s = _LATEST_LINE_S if progress.finished == finished else _SOONEST_LINE_S if finished else 0
        if progress.finished < progress.files and progress.share and time.monotonic() - said_at >= wait_s:
            say(_in_words(progress))
            said_at, finished = time.monotonic(), progress.finished

    yield update


def _in_words(progress: "Progress") -> str:
    left = "" if progress.left_s is None else f", about {time_text(progress.left_s)} left"
    return f"{progress.finished} of {progress.files} files, {progress.share:.0%}{left}"


@contextlib.contextmanager
def _bar(*, time_left: bool) -> Iterator[Callable[..., None]]:
    from rich import progress
    from rich.console import Console

    columns = [progress.BarColumn(), progress.TextColumn("{task.description}")]
    columns += [progress.TimeRemainingColumn()] if time_left else []
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        yield partial(bar.update, bar.add_task("starting", total=None))


def summary(report: "Report", file_sizes: Mapping[str, tuple[int, int]]) -> str:
    """`file_sizes` has those of the input and the output, for each node that made one file of another."""
    rows = [["node", "frames", "ms/frame", ""]]
    for name, node in report.nodes.items():
        cost = f"{node.ms_per_frame:.1f}" if node.busy_s and node.frames else "-"
        rows.append([name, str(node.frames), cost, _details(node, file_sizes.get(name))])
    total = f"{report.frames} frames in {report.seconds:.1f} s, {report.frames_per_second:.1f} frames/s"
    return f"{table(rows, '<>><')}\n{report.status}: {total}"


def _details(node: "NodeReport", file_sizes: tuple[int, int] | None) -> str:
    details = [
        f"{name.replace('_', ' ')} {f'{value:.3g}' if isinstance(value, float) else value}"
        for name, value in node.findings.items()
        if name != "because"  # a notice has said it
    ]
    counts = node.counts | {"dropped": node.dropped}
    video_sizes = counts.pop("bytes_in", 0), counts.pop("bytes_out", 0)
    before, after = file_sizes or video_sizes
    if before and after:
        details.append(f"{size_text(before)} in, {size_text(after)} out ({after / before:.2f}x)")
    details += [f"{count} {name.replace('_', ' ')}" for name, count in counts.items() if count]
    if node.delay_ms:
        details.append(f"delay {node.delay_ms['p50']} ms, {node.delay_ms['p95']} ms at the 95th percentile")
    return "; ".join(details)
