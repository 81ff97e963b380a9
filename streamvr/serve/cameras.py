"""Which cameras to serve: from NAME=URL on the command line, and from camera files."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SecretStr, model_validator

from streamvr import limits
from streamvr.errors import GraphError, UsageError
from streamvr.graph.checks import read_options
from streamvr.graph.editing import specs_of
from streamvr.graph.graph import Graph
from streamvr.graph.graph_file import fill_variables, versioned_table
from streamvr.graph.spec import NodeSpec
from streamvr.graph.yaml_text import Table, read_yaml
from streamvr.options import Options

_NAME = re.compile(r"\w[\w-]{0,63}")  # it becomes a folder, part of an address, and part of nodes' names
_NODES = ("decode", "conceal", "deinterlace", "deflicker", "denoise", "white_balance", "exposure", "encode")
_FLAGS = {"preset", "strength", "enhance", "brighten", "deinterlace", "deflicker", "codec", "crf"}


class CameraOptions(Options):
    """What is left out follows the command's flags."""

    url: str = Field(min_length=1, repr=False)
    username: str | None = None
    password: SecretStr | None = None
    transport: Literal["tcp", "udp"] | None = None
    graph: str | None = Field(default=None, min_length=1)
    preset: str | None = None
    strength: float | None = None
    enhance: bool | None = None
    brighten: bool | None = None
    deinterlace: bool | None = None
    deflicker: bool | None = None
    codec: str | None = None
    crf: float | None = None
    record: bool = True
    keep_days: float | None = Field(default=None, gt=0)
    keep_gb: float | None = Field(default=None, gt=0)
    set: dict[str, str] = Field(default_factory=dict, repr=False)

    @property
    def flags(self) -> dict[str, Any]:
        """Those of `restore` that it overrides."""
        return self.model_dump(include=_FLAGS, exclude_none=True)

    @model_validator(mode="after")
    def _has_one_graph(self) -> "CameraOptions":
        if self.graph and (given := [name for name, value in self.flags.items() if value is not False]):
            raise ValueError(f"'{given[0]}' is for the graph `restore`; with 'graph', use 'set' or that file")
        return self


@dataclass(frozen=True)
class Camera:
    name: str
    options: CameraOptions
    where: str  # how a message about it begins
    folder: str = ""  # of its camera file

    @property
    def graph_file(self) -> str:
        """Beside the camera file, or else as the command would find it."""
        named = os.path.expanduser(self.options.graph or "")
        return beside if os.path.isfile(beside := os.path.join(self.folder, named)) else named

    @cached_property
    def nodes(self) -> list[NodeSpec]:
        """Those of its own graph as they are written, if it has one."""
        return specs_of(Graph.load(self.graph_file)) if self.options.graph else []

    def settings(self, flags: list[str], cameras: list["Camera"], source: str = "decode") -> list[str]:
        """For its graph. A `--set` that names a node as messages do is for that camera alone.

        One for all cameras passes over a graph that lacks its node, provided that another has it.
        """
        nodes = self._node_names
        elsewhere = {name for other in cameras for name in (other.name.lower(), *other._node_names)} - nodes
        shared, own = [], []
        for flag in flags:
            name, _, rest = flag.partition(".")
            if name.lower() not in elsewhere:
                shared.append(flag)
            elif name.lower() == self.name.lower():
                own.append(rest if rest.partition(".")[0].lower() in nodes else f"{source}.{rest}")
        # The file's variables have been filled in, and what they held is text.
        filed = [f"{key}={value}".replace("${", "$${") for key, value in self.options.set.items()]
        return shared + filed + own

    @cached_property
    def _node_names(self) -> set[str]:
        with contextlib.suppress(GraphError):  # which is reported for that camera alone
            return {spec.name.lower() for spec in self.nodes} or set(_NODES)
        return set()


class _Entry(NodeSpec):
    def problem(self, message: str, key: str = "") -> str:
        origin = self.origins.get(key.lower(), self.origin)
        return f"{origin}{': ' if origin else ''}camera '{self.name}': {message}"


def read_cameras(arguments: list[str]) -> list[Camera]:
    """Raises a `GraphError` that lists everything wrong with them."""
    problems: list[str] = []
    cameras, taken = [], set()
    entries = [(entry, argument) for argument in arguments for entry in _entries(argument, problems)]
    if len(entries) > limits.CAMERAS:
        raise GraphError([f"one `serve` takes up to {limits.CAMERAS} cameras, not {len(entries)}"])
    for entry, argument in entries:
        if not _NAME.fullmatch(entry.name):
            problems.append(entry.problem("a name is up to 64 letters, digits, - and _"))
        elif entry.name.lower() in taken:
            problems.append(entry.problem("there is already a camera of that name"))
        taken.add(entry.name.lower())
        if options := read_options(CameraOptions, entry.entries, entry, problems):
            cameras.append(
                Camera(
                    entry.name, options, entry.problem(""), os.path.dirname(argument) if entry.origin else ""
                )
            )
    if problems:
        raise GraphError(problems)
    return cameras


def _entries(argument: str, problems: list[str]) -> Iterator[_Entry]:
    name, equals, url = argument.partition("=")
    if "://" in name:
        raise UsageError(f"give each camera a name, as in porch={name.partition('://')[0]}://...")
    if equals and not os.path.isfile(argument):
        yield _Entry(name, {"url": url})
    elif os.path.exists(argument):
        for entry in _from_file(argument, problems):
            fill_variables(entry, {}, problems)
            yield entry
    else:
        raise UsageError(f"{argument}: no such camera file; a camera is given as NAME=URL")


def _from_file(path: str, problems: list[str]) -> Iterator[_Entry]:
    document = read_yaml(Path(path), path, problems)
    holds = "each camera's name to its address or options"
    cameras = versioned_table(document, path, problems, kind="camera file", section="cameras", holds=holds)
    for name, given in cameras.items():
        yield _entry(name, given, path, cameras.lines[name])


def _entry(name: str, given: Any, path: str, line: int) -> _Entry:
    if not isinstance(given, Table):
        return _Entry(name, {"url": given} if given else {}, f"{path}:{line}")
    origins = {key.lower(): f"{path}:{each}" for key, each in given.lines.items()}
    return _Entry(name, {key.lower(): value for key, value in given.items()}, f"{path}:{line}", origins)
