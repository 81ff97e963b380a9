"""`batch`."""

import contextlib
import os
import re
import signal
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from streamvr.cli import terminal
from streamvr.cli.arguments import GraphName, parse_settings
from streamvr.cli.node_files import NodeFiles
from streamvr.cli.restoring import Flags, with_flags
from streamvr.errors import UsageError
from streamvr.units import size_text

_FILE_CORES, _CAMERA_CORES = 2.0, 0.5
_RAY_ADDRESS = re.compile(r"auto|local|ray://.+|([\w.-]+|\[[\da-fA-F:]+\]):\d+")


class Command(TyperCommand):
    """Lets `--ray` go without its value, which Typer can't express."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        bare = f"--ray={os.environ.get('RAY_ADDRESS') or 'local'}"
        filled = [
            bare if word == "--ray" and not _RAY_ADDRESS.fullmatch(following) else word
            for word, following in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, filled)


@with_flags()
def batch(
    graph: GraphName,
    inputs: Annotated[
        list[str] | None, typer.Argument(metavar="INPUT", help="Files, folders or cameras' addresses.")
    ] = None,
    *,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="OUT", help="A folder, or a pattern such as 'out/{name}.mp4'."
        ),
    ] = None,
    in_place: Annotated[
        bool,
        typer.Option("--in-place", help="With --shrink: replace each file, once the new one is checked."),
    ] = False,
    lists: Annotated[
        list[str] | None,
        typer.Option("--list", metavar="FILE", help="More inputs, one a line, as INPUT or NAME = INPUT."),
    ] = None,
    flags: Flags,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Redo files that are finished.")] = False,
    retries: Annotated[
        int, typer.Option(metavar="N", min=0, help="How often a file or part that fails is tried again.")
    ] = 2,
    split: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Run long files in parts this long; 0 never does.")
    ] = 300,
    cores: Annotated[
        float | None,
        typer.Option(
            metavar="N", min=0.01, max=1024, help="Cores for each file (2), or on Ray for each camera (0.5)."
        ),
    ] = None,
    ray: Annotated[
        str | None,
        typer.Option(
            metavar="[ADDRESS]", help="Run on Ray: at HOST:PORT or auto, or else on one started here."
        ),
    ] = None,
    nodes: NodeFiles = None,
) -> None:
    """Run a graph over many files, or many cameras. The graph `restore` takes that command's flags."""
    from streamvr.cluster.cameras import camera_graphs, watch
    from streamvr.cluster.files import FileBatch
    from streamvr.cluster.inputs import from_argument, from_list
    from streamvr.cluster.jobs import Recipe, check_leftovers, jobs_in_place, make_jobs
    from streamvr.cluster.local import local_workers
    from streamvr.cluster.on_ray import ray_workers

    restores = graph == "restore" and not os.path.isfile(graph)
    _check_flags(flags, restores, output, in_place, overwrite)
    recipe = Recipe(graph, output or "", parse_settings(flags.settings), flags if restores else None)
    found = [
        each for some in (*map(from_argument, inputs or ()), *map(from_list, lists or ())) for each in some
    ]
    jobs = (jobs_in_place if in_place else make_jobs)(recipe, found)
    live = jobs[0].live
    cameras = camera_graphs(jobs, overwrite) if live else {}
    due = [job for job in jobs if overwrite or in_place or not job.is_finished]
    if not (live or overwrite):
        check_leftovers(due)
    outcomes: Counter[str] = Counter({"finished before": len(jobs) - len(due)})
    shrunk: list[tuple[int, int]] = []
    if due:
        cores = cores or (_CAMERA_CORES if live else _FILE_CORES)
        place = ray_workers(ray, cores) if ray else local_workers(cores, len(due))
        with place as workers, _stop_on_signal() as stop:
            if live:
                terminal.say(f"running {len(cameras)} camera{'s' * (len(cameras) > 1)}")
                outcomes.update(watch(workers.host(cameras), stop))
            else:
                with terminal.batch_progress() as show:
                    files = FileBatch(recipe, workers, stop, split, retries, overwrite, in_place, shrunk)
                    outcomes.update(files.run(due, show))
    counts = ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items()) if count)
    terminal.say(f"{len(jobs)} {'camera' if live else 'file'}{'s' * (len(jobs) > 1)}: {counts}")
    if in_place:
        before, after = sum(size for size, _ in shrunk), sum(size for _, size in shrunk)
        sizes = f": {size_text(before)} became {size_text(after)}" if shrunk else ""
        terminal.say(f"{size_text(before - after)} saved{sizes}")
    if outcomes["failed"] or outcomes["unfinished"]:
        raise typer.Exit(1)


def _check_flags(flags: Flags, restores: bool, output: str | None, in_place: bool, overwrite: bool) -> None:
    if not restores and (flags.given or in_place):
        flag = flags.given[0] if flags.given else "in-place"
        raise UsageError(f"--{flag} is for `batch restore`; another graph takes its options by --set")
    if (output is None) != in_place:
        raise UsageError(
            "give either -o OUT or --in-place" if restores else "say where to write, with -o OUT"
        )
    if not in_place:
        return
    if not flags.shrink:
        raise UsageError("--in-place needs --shrink; for anything else, keep the originals and give -o OUT")
    if cutting := [name for name in flags.given if name in ("start", "duration")]:
        raise UsageError(f"--in-place keeps every frame, so it can't go with --{cutting[0]}")
    if overwrite:
        raise UsageError("--in-place never shrinks a file twice, so it can't go with --overwrite")


@contextlib.contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """A second signal ends the command at once, and its workers follow it."""
    stop, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)

    def handle(*_: object) -> None:
        if stop.is_set():
            os._exit(1)
        stop.set()
        os.write(2, b"stopping; a second signal aborts\n")

    previous = [signal.signal(number, handle) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
