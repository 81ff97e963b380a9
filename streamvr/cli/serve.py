"""`serve`."""

import contextlib
import dataclasses
import math
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamvr.cli import run, terminal
from streamvr.cli.arguments import parse_settings
from streamvr.cli.node_files import NodeFiles
from streamvr.cli.restoring import Flags, with_flags
from streamvr.errors import StreamvrError, UsageError

if TYPE_CHECKING:
    from streamvr.graph.graph import Graph
    from streamvr.serve.cameras import Camera
    from streamvr.serve.service import Service
    from streamvr.serve.setups import Recordings, Setup


def _above_zero(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be above 0")
    return value


def _amount(meaning: str) -> object:
    return typer.Option(metavar="N", callback=_above_zero, help=meaning)


def _folder(meaning: str) -> object:
    return typer.Option(metavar="DIR", help=meaning)


@with_flags(without=("shrink", "start", "duration"))
def serve(
    cameras: Annotated[
        list[str], typer.Argument(metavar="NAME=URL...", help="Cameras, or YAML files that list them.")
    ],
    *,
    rtsp: Annotated[str, typer.Option(metavar="[HOST:]PORT", help="Where players connect.")] = "8554",
    monitor: run.Monitor = None,
    record: Annotated[str | None, _folder("Record MP4 segments in DIR/NAME/.")] = None,
    record_original: Annotated[str | None, _folder("Record the cameras' own streams in DIR/NAME/.")] = None,
    segment_s: Annotated[float, _amount("The length of a segment, in seconds.")] = 300,
    keep_days: Annotated[float | None, _amount("Delete segments that are older than this.")] = None,
    keep_gb: Annotated[float | None, _amount("Delete the oldest segments while all take more.")] = None,
    shrink_after_days: Annotated[float | None, _amount("Shrink segments that are older than this.")] = None,
    flags: Flags,
    nodes: NodeFiles = None,
    report: run.ReportFile = None,
    check: Annotated[
        bool, typer.Option("--check", help="Check the call and the files; start nothing.")
    ] = False,
) -> None:
    """Restore cameras, offer them by RTSP, and record them. SIGHUP reads the camera files again."""
    hang_ups = _take_signals()
    from streamvr.serve.rtsp.server import Server
    from streamvr.serve.service import Service
    from streamvr.serve.setups import Recordings

    folder, originals = _path("--record", record), _path("--record-original", record_original)
    recordings = Recordings(folder, segment_s, keep_days, keep_gb, originals, shrink_after_days)
    _check_recordings(recordings)
    setups = read_setups(cameras, flags, recordings, report)
    if check:
        _check_start(setups, rtsp, monitor)
        return
    with (
        contextlib.closing(Server(rtsp)) as server,
        run.monitored(monitor) as attach,
        Service(setups, recordings, server) as service,
    ):

        def announce(names: Iterable[str]) -> None:
            """Not through the log, which would hide a password that was made for this run."""
            credentials = f"streamvr:{server.generated_password}@" if server.generated_password else ""
            with contextlib.suppress(OSError):
                for name in names:
                    print(
                        f"{name}: {service.addresses[name].replace('://', f'://{credentials}')}", flush=True
                    )

        def keep_reloading() -> None:
            while hang_ups.get():
                announce(_reload(service, lambda: read_setups(cameras, flags, recordings, report)))

        announce(service.addresses)
        attach(service.run)
        threading.Thread(target=keep_reloading, name="streamvr-reload", daemon=True).start()
        result = run.watch(service.run)
        was_stopped = service.run.was_stopped
    run.conclude(result, report, overwrite=False)
    if result.status == "interrupted" or (result.errors and not was_stopped):
        raise typer.Exit(1)


def read_setups(
    arguments: list[str], flags: Flags, recordings: "Recordings", report: str | None = None
) -> list["Setup"]:
    from streamvr.serve.cameras import read_cameras
    from streamvr.serve.setups import check_files, make_setups

    def restoring(camera: "Camera", output: str, settings: list[str]) -> "Graph":
        chosen = dataclasses.replace(flags, **camera.options.flags, settings=settings)
        return chosen.graph(camera.options.url, output, look=False)

    parse_settings(flags.settings)
    cameras = read_cameras(arguments)
    setups = make_setups(cameras, restoring, flags.settings or [], recordings)
    graph_files = (camera.graph_file for camera in cameras if camera.options.graph)
    check_files(setups, filter(os.path.isfile, [*arguments, *graph_files]), report)
    return setups


def _take_signals() -> queue.SimpleQueue[int]:
    """Returns the queue that gets each SIGHUP."""
    hang_ups: queue.SimpleQueue[int] = queue.SimpleQueue()
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, lambda number, _: hang_ups.put(number))
    for stop in (signal.SIGINT, signal.SIGTERM):  # until the run takes them over
        signal.signal(stop, lambda *_: sys.exit(0))
    return hang_ups


def _path(flag: str, folder: str | None) -> Path | None:
    if folder == "":
        raise UsageError(f"name the folder for the recordings, with {flag} DIR")
    return None if folder is None else Path(folder).expanduser()


def _check_recordings(recordings: "Recordings") -> None:
    folder, originals = recordings.folder, recordings.originals
    has_limits = recordings.keep_days or recordings.keep_gb
    if not folder and (recordings.shrink_after_days or (has_limits and not originals)):
        raise UsageError("name the folder for the recordings, with --record DIR")
    if folder and originals and os.path.realpath(folder) == os.path.realpath(originals):
        raise UsageError("--record and --record-original need different folders")


def _check_start(setups: list["Setup"], rtsp: str, monitor: str | None) -> None:
    """It takes no port, so that it can run beside the server that is about to be reloaded."""
    from streamvr.monitor import check_monitor
    from streamvr.monitor.access import secret_for
    from streamvr.monitor.address import parse
    from streamvr.serve.rtsp.access import PASSWORD_VARIABLE
    from streamvr.serve.service import check_folders

    secret_for(PASSWORD_VARIABLE, parse(rtsp, "--rtsp")[0])
    if monitor is not None:
        check_monitor(monitor)
    check_folders(folder for setup in setups for folder in setup.shelf.folders)
    print(f"{len(setups)} camera{'s' * (len(setups) > 1)}, and no mistake")


def _reload(service: "Service", read: Callable[[], list["Setup"]]) -> list[str]:
    """Returns the names of the new cameras."""
    try:
        changes = service.reload(read())
    except (StreamvrError, OSError) as error:
        for problem in str(error).split("\n"):
            terminal.say(f"error: {problem}")
        terminal.say("not reloaded; the cameras go on as they were")
        return []
    told = "; ".join(f"{what} {', '.join(names)}" for what, names in changes.items())
    terminal.say(f"reloaded: {told or 'no camera was touched'}")
    return changes.get("added", [])
