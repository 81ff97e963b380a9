"""The parent process of `serve`: it joins the workers' cameras to the RTSP server, and keeps the limits."""

import contextlib
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from streamvr.cluster.assignment import Assignment
from streamvr.cluster.supervisor import Supervisor
from streamvr.errors import UsageError
from streamvr.graph.snapshot import Snapshot
from streamvr.node import log
from streamvr.serve.retention import Retention
from streamvr.serve.rtsp.channel import Channel
from streamvr.serve.rtsp.server import Server
from streamvr.serve.setups import Recordings, Setup
from streamvr.serve.shrinking import Shrinker

_LONGEST_SWEEP_S = 20
_SILENT_S = 3


class Service(contextlib.AbstractContextManager["Service"]):
    """It starts at once."""

    def __init__(self, setups: list[Setup], recordings: Recordings, server: Server) -> None:
        self._server = server
        _make_folders(folder for setup in setups for folder in setup.shelf.folders)
        shrink_after, every_s = recordings.shrink_after_days, min(recordings.segment_s, _LONGEST_SWEEP_S)
        shelves = [setup.shelf for setup in setups]
        self._retention = Retention(shelves, recordings.keep_gb, lists_all=bool(shrink_after))
        self._cameras: dict[str, _Served] = {}
        self._cameras = {setup.name: self._served(setup) for setup in setups}
        self.run = Supervisor(self._cameras)
        threading.Thread(target=self._sweep, args=(every_s,), name="streamvr-retention", daemon=True).start()
        self._shrinker = Shrinker(self._retention, shrink_after, every_s) if shrink_after else None

    def __exit__(self, *_: object) -> None:
        self.run.stop()
        if self._shrinker:
            self._shrinker.close()
        self.run.wait()

    @property
    def addresses(self) -> dict[str, str]:
        return {name: camera.channel.url for name, camera in self._cameras.items()}

    def reload(self, setups: list[Setup]) -> dict[str, list[str]]:
        """Returns the cameras' names by what became of them. If it raises, nothing has changed."""
        old = self._cameras
        made = {folder for camera in old.values() for folder in camera.setup.shelf.folders}
        _make_folders(folder for setup in setups for folder in setup.shelf.folders if folder not in made)
        self._retention.look_after(setup.shelf for setup in setups)
        wanted = {setup.name: setup for setup in setups}
        kept = [name for name in wanted if name in old]
        changed = [name for name in kept if not wanted[name].runs_like(old[name].setup)]
        changes = {
            "added": [name for name in wanted if name not in old],
            "removed": [name for name in old if name not in wanted],
            "changed": changed,
            "tried again": [name for name in kept if name not in changed and old[name].snapshot.errors],
        }
        anew = {*changes["added"], *changed, *changes["tried again"]}
        for name in changes["removed"]:
            self._server.remove(name)
        self._cameras = {name: self._served(wanted[name]) if name in anew else old[name] for name in wanted}
        self.run.assign(self._cameras)
        return {what: names for what, names in changes.items() if names}

    def _served(self, setup: Setup) -> "_Served":
        """A camera that is changed keeps its players."""
        former = self._cameras.get(setup.name)
        channel = former.hand_over() if former else None
        return _Served(setup, channel or self._server.channel(setup.name), self._tell_failure)

    def _tell_failure(self, error: str) -> None:
        """The last camera's error is told with the summary."""
        if not all(camera.has_ended for camera in self._cameras.values()):
            log.error("%s; the other sources go on", error)

    def _sweep(self, every_s: float) -> None:
        self._retention.sweep()
        while not self.run.wait(every_s):
            self._retention.sweep()


class _Served(Assignment):
    def __init__(self, setup: Setup, channel: Channel, tell_failure: Callable[[str], None]) -> None:
        super().__init__(setup.offered_at(channel.url))
        self.setup, self.channel, self._tell_failure = setup, channel, tell_failure
        self._has_channel, self._lock = True, threading.Lock()
        channel.is_down = self._is_down
        self.show(self.snapshot)

    def hand_over(self) -> Channel | None:
        """Gives up its channel, unless that has ended."""
        with self._lock:
            had_channel, self._has_channel = self._has_channel, False
        return self.channel if had_channel else None

    def receive(self, content: Callable[[Channel], None]) -> None:
        content(self.channel)

    def show(self, snapshot: Snapshot) -> None:
        output = snapshot.nodes[self.setup.output]
        output.report.findings["players"] = self.channel.players
        super().show(snapshot)
        if output.ended and self.hand_over():
            self.channel.end()
        if self.has_ended and snapshot.errors:
            self._tell_failure(snapshot.errors[-1])

    def _is_down(self) -> bool:
        """Players would not wait until a silent worker counts as hung."""
        source = self.snapshot.nodes[self.setup.name]
        return source.failing or time.monotonic() > source.measured_at + _SILENT_S


def check_folders(folders: Iterable[Path]) -> None:
    """Whether they could be recorded in. It makes none."""
    for folder in folders:
        nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
        if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
            reason = "permission denied" if os.path.isdir(nearest) else "not a directory"
            raise UsageError(f"can't record in {folder}: {reason}")


def _make_folders(folders: Iterable[Path]) -> None:
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise UsageError(f"can't record in {folder}: {(error.strerror or '').lower()}") from None
