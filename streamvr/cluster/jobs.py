"""A job is the graph for one input. All jobs are checked together, before any is run."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from streamvr.cluster.inputs import Input
from streamvr.errors import UsageError
from streamvr.graph.editing import plan_of, specs_of
from streamvr.graph.files import check_outputs
from streamvr.graph.graph import Graph
from streamvr.graph.report import Report
from streamvr.graph.spec import with_texts
from streamvr.media.base.location import Location
from streamvr.media.output.safe_file import descriptor_of

_NAME = "{name}"
_NO_INPUT = "no input: name video files, folders that hold some, or a list with --list"
_KEPT_ENDINGS = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ts", ".y4m")
_OTHER_ENDING = ".mkv"  # Matroska holds nearly any video, sound and subtitles


class Restoring(Protocol):
    """The flags of `restore`."""

    @property
    def shrink(self) -> bool: ...

    @property
    def enhance(self) -> bool: ...

    def graph(self, input: str, output: str, *, look: bool = True) -> Graph: ...


@dataclass(frozen=True)
class Recipe:
    """What every job has in common."""

    graph: str
    output: str = field(repr=False)  # a folder, or a pattern with {name}
    settings: Mapping[str, str] = field(default_factory=dict, repr=False)  # they may hold {name} too
    restoring: Restoring | None = field(default=None, repr=False)  # then these make the graph

    def load(self, input: Input, output: str, *, look: bool = False) -> Graph:
        """The name goes in once the settings are parsed, so that it is never read as YAML."""
        if self.restoring:
            graph = self.restoring.graph(input.url, output, look=look)
        else:
            graph = Graph.load(self.graph, input=input.url, output=output, settings=self.settings)
        for spec in specs_of(graph):
            for key in (key for key, origin in spec.origins.items() if origin.startswith("--set ")):
                spec.entries[key] = with_texts(
                    spec.entries[key], lambda text: text.replace(_NAME, input.name)
                )
        return graph

    def output_for(self, input: Input) -> str:
        if _NAME in self.output:
            return self.output.replace(_NAME, input.name)
        location = Location(self.output)
        is_video = location.suffix in _KEPT_ENDINGS and not os.path.isdir(location.path)
        if is_video or not location.is_file or "{" in self.output or os.path.isfile(location.path):
            raise UsageError(f"-o {location.shown}: give a folder, or a pattern such as 'out/{_NAME}.mp4'")
        ending = os.path.splitext(input.url)[1] if Location(input.url).is_file else ""
        ending = ending if ending.lower() in _KEPT_ENDINGS else _OTHER_ENDING
        return os.path.join(location.path, input.name + ending)


@dataclass(frozen=True)
class Job:
    input: Input
    output: str = field(repr=False)
    graph: Graph
    live: bool
    reads: list[str]
    writes: list[str]

    @property
    def is_finished(self) -> bool:
        """A file has its name only once it is complete."""
        return not self.live and all(map(os.path.isfile, Location(self.output).files()))


def make_jobs(recipe: Recipe, inputs: Iterable[Input]) -> list[Job]:
    """Jobs for files or for cameras, which have an output each. Their folders are created."""
    jobs = _without_results([_job(recipe, input) for input in inputs])
    if not jobs:
        raise UsageError(_NO_INPUT)
    _check_one_kind(jobs)
    _check_names(jobs)
    for job in jobs:
        if (location := Location(job.output)).is_file:
            # A recording's folder may hold strftime codes, and is made when their time comes.
            _make_folder(os.path.dirname(location.path.partition("%")[0] if job.live else location.path))
    reads = [recipe.graph, *(path for job in jobs for path in job.reads)]
    check_outputs(
        (path for job in jobs for path in job.writes if not (job.live and "%" in path)), reads, overwrite=True
    )
    return jobs


def jobs_in_place(recipe: Recipe, inputs: Iterable[Input]) -> list[Job]:
    """One job for each file, however often it is named. Its graph gets an output when it runs."""
    jobs = {}
    for input in inputs:
        if not (location := Location(input.url)).is_file:
            raise UsageError(f"--in-place is for files, and {input.label} is none")
        if not os.path.lexists(location.path):
            raise UsageError(f"{input.label}: no such file or folder")
        folder, name = os.path.split(location.path)
        graph = recipe.load(input, "draft.mkv")
        if plan_of(graph).live:
            raise UsageError(f"--in-place is for files, and {input.label} is live")
        jobs[os.path.realpath(folder), name] = Job(input, location.path, graph, False, [], [])
    if not jobs:
        raise UsageError(_NO_INPUT)
    return list(jobs.values())


def check_leftovers(jobs: Iterable[Job]) -> None:
    """A job that has yet to run must not replace a side file, such as a meter's log."""
    check_outputs((path for job in jobs for path in job.writes), (), overwrite=False)


def run_to_end(graph: Graph, on_progress: Callable[[float], None]) -> Report:
    """Replaces the outputs. An exception from `on_progress`, which gets the share done, aborts the run."""
    run = graph.start(overwrite=True)
    try:
        while not run.wait(0.2):  # in short waits, so that a cancellation gets through
            on_progress(share_done(run.report()) or 0)
        return run.result()
    finally:
        run.abort()
        run.wait()


def share_done(report: Report) -> float | None:
    """None where the input's length is unknown. Frames are counted before a node that changes their rate."""
    nodes = report.nodes
    expected = max((node.expected_frames or 0 for node in nodes.values()), default=0)
    before = (nodes[node.inputs[0]].frames for node in nodes.values() if node.type == "deinterlace")
    return min(next(before, report.frames) / expected, 1) if expected else None


def file_pairs(graph: Graph) -> dict[str, tuple[str, str]]:
    """The input and the output of each node that has made one video file of another."""
    pairs = {}
    for step in plan_of(graph).steps:
        paths = step.source.node.reads() + step.node.writes()
        if step.type == "encode" and len(paths) == 2 and all(map(_is_video_file, paths)):
            pairs[step.name] = paths[0], paths[1]
    return pairs


def keep_date(graph: Graph) -> None:
    """Galleries and recorders sort videos by it. A file system that refuses is no reason to fail."""
    for read, written in file_pairs(graph).values():
        with contextlib.suppress(OSError):
            os.utime(written, ns=(os.stat(written).st_atime_ns, os.stat(read).st_mtime_ns))


def _is_video_file(path: str) -> bool:
    is_playlist = path.lower().endswith(".m3u8")
    return os.path.isfile(path) and not is_playlist and path != "/dev/stdin" and descriptor_of(path) is None


def _job(recipe: Recipe, input: Input) -> Job:
    output = recipe.output_for(input)
    graph = recipe.load(input, output)
    plan = plan_of(graph)
    reads = [path for step in plan.steps for path in step.node.reads()]
    writes = [path for step in plan.steps for path in step.node.writes()]
    if not plan.live and any("://" in path for path in writes):
        raise UsageError(
            f"{input.label} is a file, so a batch writes it to a file: no address, and no segment_s"
        )
    return Job(input, output, graph, plan.live, reads, writes)


def _without_results(jobs: list[Job]) -> list[Job]:
    """A folder may hold what an earlier run wrote, and that is no input."""
    writers = {os.path.realpath(path): job for job in jobs for path in job.writes}
    return [
        job
        for job in jobs
        if not job.input.in_folder or writers.get(os.path.realpath(job.input.url), job) is job
    ]


def _check_one_kind(jobs: list[Job]) -> None:
    kinds = {job.live: job.input.label for job in jobs}
    if len(kinds) > 1:
        raise UsageError(f"{kinds[True]} is live and {kinds[False]} is not; run a batch for each kind")


def _check_names(jobs: list[Job]) -> None:
    """Case is ignored, as it is by many file systems."""
    seen: dict[str, Job] = {}
    for job in jobs:
        if (other := seen.setdefault(job.output.casefold(), job)) is not job:
            raise UsageError(
                f"{other.input.label} and {job.input.label} would both be written to "
                f"{Location(job.output).shown}; name them in a list, as NAME = INPUT"
            )


def _make_folder(path: str) -> None:
    try:
        os.makedirs(path or ".", exist_ok=True)
    except OSError as error:
        raise UsageError(f"the folder {path} can't be made: {error.strerror}") from None
