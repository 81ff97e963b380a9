"""`restore`."""

import contextlib
import dataclasses
import os
import shlex
import signal
import tempfile
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamvr.cli import terminal
from streamvr.cli.arguments import Overwrite, file_name
from streamvr.cli.enhancing import faults
from streamvr.cli.restoring import Flags, with_flags
from streamvr.cli.run import Comparison, Layout, Monitor, ReportFile, conclude, file_sizes, run_watched
from streamvr.errors import StreamvrError
from streamvr.media.base.location import PICTURE_SUFFIXES, Location

if TYPE_CHECKING:
    from streamvr.graph.graph import Graph
    from streamvr.graph.report import Report
    from streamvr.trial.job import Outcome

_LONG_S = 60  # of video; a shorter file is not worth resuming
_PARTS, _SPLIT_S = 10, (20, 300)


@with_flags()
def restore(
    input: Annotated[
        str,
        typer.Argument(
            metavar="IN", help="A file, a camera's folder, an address, a device, or - for a pipe."
        ),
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
    from streamvr.cluster.jobs import keep_date
    from streamvr.cluster.tasks import restore_job
    from streamvr.graph.editing import specs_of

    input, output, reports = file_name(input), file_name(output), [report] if report else []
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # between runs too, a stop must clear up
    written: set[object] = set()

    def run(graph: "Graph") -> "Report":
        """A job may replace its own first attempt."""
        (target,) = (spec.entries["url"] for spec in specs_of(graph) if spec.name == "encode")
        result = run_watched(graph, overwrite or target in written, monitor)
        written.add(target)
        return result

    with contextlib.ExitStack() as cleanup:
        if is_clip := os.path.isdir(Location(input).path):
            input, flags = _clip(input, output, flags, overwrite, reports, cleanup)
        flags.graph(input, output, look=False)._check_files(overwrite, reports, also_reads=[])
        graph = flags.graph(input, output)
        if compare:
            outcome, sizes = _preview(graph, output, flags, compare, run, cleanup)
        else:
            outcome = restore_job(graph, run, shrink=flags.shrink)
            sizes = file_sizes(graph, outcome.report)
        conclude(outcome.report, report, overwrite, sizes)
        if outcome.report.status == "finished":
            keep_date(graph)
            if outcome.summary:
                terminal.say(outcome.summary)
            if not (flags.enhance or flags.copies) and (line := faults(graph)):
                terminal.say(line)
        elif outcome.report.status == "interrupted" and not (is_clip or compare):
            _say_how_to_resume(graph, flags, input, output)
    if outcome.report.status in ("failed", "interrupted"):
        raise typer.Exit(1)


def _clip(
    folder: str, output: str, flags: Flags, overwrite: bool, reports: list[str], cleanup: contextlib.ExitStack
) -> tuple[str, Flags]:
    """A file that holds the wanted segments, and the flags that take the clip from it."""
    from streamvr.media.input.concatenation import concatenate
    from streamvr.media.input.recordings import find_clip, segments_in
    from streamvr.still.graph import REACH_S, is_one_picture

    segments = segments_in(Location(folder).path)
    whole = dataclasses.replace(flags, start=None).graph(segments[0].path, output, look=False)
    whole._check_files(overwrite, reports, also_reads=[segment.path for segment in segments])
    around_s = REACH_S if is_one_picture(Location(output)) else 0
    clip = find_clip(segments, flags.start_date, flags.duration_s or around_s or None, lead_s=around_s)
    joined = os.path.join(_scratch(output, cleanup), os.path.basename(clip.paths[0]))
    concatenate(clip.paths, joined)
    os.utime(joined, (clip.began, clip.began))
    duration = None if clip.duration_s is None else f"{clip.duration_s:.3f}"
    return joined, dataclasses.replace(flags, start=f"{clip.start_s:.3f}", duration=duration)


def _preview(
    graph: "Graph",
    output: str,
    flags: Flags,
    layout: Layout,
    run: Callable[["Graph"], "Report"],
    cleanup: contextlib.ExitStack,
) -> tuple["Outcome", dict[str, tuple[int, int]]]:
    """The outcome and the sizes are those of the job, not of the video that shows it."""
    from streamvr.cli.preview import RESULT, job_graph, preview_graph
    from streamvr.still.graph import still_graph
    from streamvr.trial.job import Outcome, restore_file

    if still := still_graph(graph):
        return Outcome(run(still.compared(layout.value))), {}
    source = graph._plan().steps[0]
    if source.live or not all(os.path.isfile(path) and path != "/dev/stdin" for path in source.node.reads()):
        return Outcome(run(graph.compared(layout.value))), {}
    job = job_graph(graph, folder := _scratch(output, cleanup))
    outcome = restore_file(job, run, shrink=flags.shrink, judge_whole=True)
    if outcome.report.status != "finished":
        return outcome, {}
    shown = run(preview_graph(graph, None if outcome.copied else os.path.join(folder, RESULT), layout.value))
    if shown.status != "finished":
        return Outcome(shown), {}
    if outcome.copied:  # a part that begins between key frames is encoded, but the whole file would not be
        return Outcome(
            shown, f"{outcome.summary or 'The file would be copied.'} So both halves are alike."
        ), {}
    return outcome, file_sizes(job, outcome.report)


def _scratch(output: str, cleanup: contextlib.ExitStack) -> str:
    """A hidden folder beside the output, since the system's own is often small, or in memory."""
    location = Location(output)
    beside = location.is_file and not os.path.abspath(location.path).startswith(("/dev/", "/proc/"))
    parent = os.path.dirname(os.path.abspath(location.path)) if beside else tempfile.gettempdir()
    try:
        return cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".streamvr-", dir=parent))
    except OSError as error:
        raise StreamvrError(f"{parent} can't be written: {(error.strerror or '').lower()}") from None


def _say_how_to_resume(graph: "Graph", flags: Flags, input: str, output: str) -> None:
    from streamvr.cluster.splitting import check_graph
    from streamvr.media.input.inventory import declared_s
    from streamvr.media.input.skimming import Unsplittable

    source: Any = (plan := graph._plan()).steps[0].node
    with contextlib.suppress(Unsplittable, StreamvrError):
        check_graph(plan)
        if (
            flags.copies
            or Location(output).suffix in PICTURE_SUFFIXES
            or not os.path.isfile(source.location.path)
        ):
            return
        if (seconds := declared_s(source.location.path)) >= _LONG_S:
            folder, ending = os.path.dirname(output), os.path.splitext(output)[1]
            split_s = min(max(round(seconds / _PARTS), _SPLIT_S[0]), _SPLIT_S[1])
            words = ["streamvr", "batch", "restore", os.path.join(".", input) if input[0] == "-" else input]
            words += ["-o", os.path.join(folder, f"{{name}}-restored{ending}"), "--split", str(split_s)]
            terminal.say(f"to make this job resumable, run it in parts: {shlex.join(words + flags.words)}")
