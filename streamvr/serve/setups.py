"""From each camera's options to the graph that serves it. Everything is checked, and nothing is started."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamvr.cluster.cameras import restartable
from streamvr.errors import GraphError, UsageError
from streamvr.graph.editing import edited, of_specs, plan_of, renamed, specs_of
from streamvr.graph.files import check_outputs
from streamvr.graph.graph import Graph
from streamvr.graph.spec import NodeSpec, with_texts
from streamvr.media.output.safe_file import free_name
from streamvr.nodes.encode import Encode
from streamvr.serve.cameras import Camera
from streamvr.serve.offer import Offer
from streamvr.serve.retention import Shelf
from streamvr.serve.segments import MARK, SEGMENT_NAME

Restoring = Callable[[Camera, str, list[str]], Graph]  # `restore`'s graph, for an output and with settings
_ORIGINAL = "original"


@dataclass(frozen=True)
class Recordings:
    folder: Path | None = None
    segment_s: float = 300
    keep_days: float | None = None
    keep_gb: float | None = None  # for all cameras together
    originals: Path | None = None
    shrink_after_days: float | None = None

    def shelf(self, camera: Camera) -> Shelf:
        options = camera.options
        recordings, originals = (
            folder / camera.name if folder and options.record else None
            for folder in (self.folder, self.originals)
        )
        return Shelf(recordings, options.keep_days or self.keep_days, options.keep_gb, originals)


@dataclass(frozen=True)
class Setup:
    """Its source has the camera's name, and its other nodes are called `CAMERA.NODE`."""

    name: str
    graph: Graph
    output: str  # the node whose video the players get
    shelf: Shelf

    def runs_like(self, other: "Setup") -> bool:
        """Whether the two differ in their limits at most."""
        mine, theirs = (
            [(spec.name, spec.entries) for spec in specs_of(each.graph)] for each in (self, other)
        )
        return mine == theirs

    def offered_at(self, url: str) -> Graph:
        """The graph for a worker. A side file, such as a log, takes a name that is free."""
        nodes = {step.name: step.node for step in plan_of(self.graph).steps}
        specs = []
        for spec in specs_of(self.graph):
            node = nodes[spec.name]
            if spec.name == self.output:
                given = {name: getattr(node, name) for name in node.model_fields_set}
                specs.append(
                    dataclasses.replace(spec, instance=Offer(camera=self.name, offered_at=url, **given))
                )
            else:
                specs.append(_beside_old_files(spec, node.writes()))
        return of_specs(specs)


def make_setups(
    cameras: list[Camera], restoring: Restoring, settings: list[str], recordings: Recordings
) -> list[Setup]:
    """Raises a `GraphError` that lists everything wrong with them."""
    setups, problems = [], []
    for camera in cameras:
        try:
            setups.append(_setup(camera, cameras, restoring, settings, recordings))
        except UsageError as error:
            found = error.problems if isinstance(error, GraphError) else [str(error)]
            # Where a node's option was set is `restore`'s business, and would only confuse.
            origin = "^" if camera.options.graph else "^.*?: (?=node ')"
            problems += [camera.where + re.sub(origin, "", problem) for problem in found]
    if problems:
        raise GraphError(problems)
    return setups


def check_files(setups: Iterable[Setup], also_reads: Iterable[str], report: str | None) -> None:
    nodes = [step.node for setup in setups for step in plan_of(setup.graph).steps]
    reads = [*also_reads, *(path for node in nodes for path in node.reads())]
    reports = [report] if report else []
    check_outputs([*(path for node in nodes for path in node.writes()), *reports], reads, overwrite=True)
    check_outputs(reports, reads, overwrite=False)


def _setup(
    camera: Camera, cameras: list[Camera], restoring: Restoring, settings: list[str], recordings: Recordings
) -> Setup:
    options, shelf = camera.options, recordings.shelf(camera)
    url = _segments_in(shelf.recordings) if shelf.recordings else os.devnull
    if options.graph:
        graph, source, output = _own_graph(camera, cameras, url, settings)
    else:
        graph, source, output = restoring(camera, url, camera.settings(settings, cameras)), "decode", "encode"
    stated = {spec.name: spec.entries for spec in specs_of(graph)}
    access = options.model_dump(include={"username", "password", "transport"}, exclude_none=True)
    ending: dict[str, Any] = {"segment_s": recordings.segment_s} if shelf.recordings else {"format": "mp4"}
    graph = edited(graph, {source: access | stated[source], output: ending | stated[output]})
    if shelf.originals:
        copy = {"codec": "copy", "segment_s": recordings.segment_s, "tags": {"comment": MARK}}
        graph.add(_ORIGINAL, "encode", input=source, url=_segments_in(shelf.originals), **copy)
    graph = restartable(_live(graph, source, output))
    graph = renamed(graph, lambda name: camera.name if name == source else f"{camera.name}.{name}")
    return Setup(camera.name, graph, f"{camera.name}.{output}", shelf)


def _own_graph(camera: Camera, cameras: list[Camera], url: str, flags: list[str]) -> tuple[Graph, str, str]:
    """With the names of the nodes that read `${input}` and write `${output}`."""
    path = camera.graph_file
    source, output = _node_for(camera, "decode", "input"), _node_for(camera, "encode", "output")
    settings = camera.settings(flags, cameras, source)
    values = {key.strip(): value for key, _, value in (setting.partition("=") for setting in settings)}
    return Graph.load(path, input=camera.options.url, output=url, settings=values), source, output


def _node_for(camera: Camera, kind: str, variable: str) -> str:
    specs, path, url = camera.nodes, camera.graph_file, f"${{{variable}}}"
    found = [spec.name for spec in specs if spec.type == kind and str(spec.entries.get("url")).lower() == url]
    if len(found) != 1:
        raise GraphError([f'{path}: it must have one {kind} node with url: "{url}", and has {len(found)}'])
    return found[0]


def _live(graph: Graph, source: str, output: str) -> Graph:
    """A file is played at its own pace. Refuses a graph that can't be served."""
    nodes: dict[str, Any] = {step.name: step.node for step in plan_of(graph).steps}
    location, codec = nodes[source].location, nodes[output].codec
    if codec and not re.search("26[45]|hevc|^copy$", codec):
        raise GraphError([f"players are offered H.264 or HEVC, not {codec}"])
    for name, node in nodes.items():
        if isinstance(node, Encode) and node.location.is_sequence:
            raise GraphError([f"node '{name}': numbered pictures would be overwritten at each start"])
    if nodes[source].is_live():
        return graph
    if location.is_file and not all(map(os.path.exists, location.files())):
        raise GraphError(["there is no such file, and a camera's address begins with rtsp:// or the like"])
    return edited(graph, {source: {"realtime": True}})


def _segments_in(folder: Path) -> str:
    return os.path.join(str(folder).replace("%", "%%"), SEGMENT_NAME)


def _beside_old_files(spec: NodeSpec, writes: list[str]) -> NodeSpec:
    """A live playlist keeps its name, since it is rewritten all the time anyway."""
    files = set(filter(os.path.isfile, writes))

    def free(text: str) -> str:
        return free_name(text) if text in files and not text.lower().endswith(".m3u8") else text

    return dataclasses.replace(spec, entries=with_texts(spec.entries, free))
