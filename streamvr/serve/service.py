"""From one `restore` graph for each camera to a running service."""

import contextlib
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from streamvr.errors import GraphError, UsageError
from streamvr.graph.graph import Graph
from streamvr.graph.runner import Run
from streamvr.graph.spec import NodeSpec
from streamvr.serve.cameras import Camera
from streamvr.serve.offer import Offer
from streamvr.serve.retention import SEGMENT_NAME, Retention, Shelf
from streamvr.serve.rtsp.channel import Channel
from streamvr.serve.rtsp.server import Server

_LONGEST_SWEEP_S = 20


@dataclass(frozen=True)
class Recordings:
    folder: Path
    segment_s: float
    keep_days: float | None
    keep_gb: float | None  # for all cameras together


class Service:
    """All cameras are one run, in which each fails alone. `restoring` gives the graph for an output."""

    def __init__(
        self,
        cameras: list[Camera],
        restoring: Callable[[Camera, str], Graph],
        recordings: Recordings | None,
        server: Server,
    ) -> None:
        self.channels = {camera.name: server.channel(camera.name) for camera in cameras}
        self.graph, self._recordings = Graph(), recordings
        self._shelves: list[Shelf] = []
        problems = []
        for camera in cameras:
            try:
                self._add(camera, restoring)
            except GraphError as error:
                # Where a node's option was set is `restore`'s business, and would only confuse.
                problems += [camera.where + re.sub("^.*?: (?=node ')", "", each) for each in error.problems]
        if problems:
            raise GraphError(problems)

    @contextlib.contextmanager
    def running(self) -> Iterator[Run]:
        for shelf in self._shelves:
            _make_folder(shelf.folder)
        run = self.graph.start()
        try:
            for name, channel in self.channels.items():
                channel.is_down = partial(lambda name: name in run.snapshot().failing, name)
            threading.Thread(
                target=self._keep_limits, args=(run,), name="streamvr-retention", daemon=True
            ).start()
            yield run
        finally:
            run.stop()
            run.wait()

    def _add(self, camera: Camera, restoring: Callable[[Camera, str], Graph]) -> None:
        options, recordings = camera.options, self._recordings if camera.options.record else None
        output, ending = os.devnull, dict[str, Any](format="mp4")
        if recordings:
            folder = recordings.folder / camera.name
            self._shelves.append(Shelf(folder, options.keep_days or recordings.keep_days, options.keep_gb))
            output = os.path.join(str(folder).replace("%", "%%"), SEGMENT_NAME)
            ending = {"segment_s": recordings.segment_s}
        specs = _served(restoring(camera, output), camera, ending, self.channels[camera.name])
        names = {name: f"{camera.name}.{name}" for name in specs} | {"decode": camera.name}
        for spec in specs.values():
            entries = spec.entries | {"input": [names[name] for name in spec.inputs]}
            self.graph._with(NodeSpec(names[spec.name], entries, instance=spec.instance))

    def _keep_limits(self, run: Run) -> None:
        if recordings := self._recordings:
            retention = Retention(self._shelves, recordings.keep_gb)
            retention.sweep()
            while not run.wait(min(recordings.segment_s, _LONGEST_SWEEP_S)):
                retention.sweep()


def _served(graph: Graph, camera: Camera, ending: dict[str, Any], channel: Channel) -> dict[str, NodeSpec]:
    """The nodes of `restore`, with a source that is live and waited for, and an output that players share."""
    specs = {spec.name: spec for spec in graph._specs}
    access = camera.options.model_dump(include={"username", "password", "transport"}, exclude_none=True)
    specs["decode"].entries = {"reconnect": "always", **access, **specs["decode"].entries}
    specs["encode"].entries = ending | specs["encode"].entries
    nodes: dict[str, Any] = {step.name: step.node for step in graph._plan().steps}
    source, encode = nodes["decode"], nodes["encode"]
    if not source.is_live():
        specs["decode"].entries["realtime"] = True
        if source.location.is_file and not all(map(os.path.exists, source.location.files())):
            raise GraphError(
                ["there is no such file, and a camera's address begins with rtsp:// or the like"]
            )
    if encode.codec and not re.search("26[45]|hevc", encode.codec):
        raise GraphError([f"players are offered H.264 or HEVC, not {encode.codec}"])
    given = {name: getattr(encode, name) for name in encode.model_fields_set}
    specs["encode"].instance = Offer(channel=channel, **given)
    return specs


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise UsageError(f"can't record in {folder}: {(error.strerror or '').lower()}") from None
