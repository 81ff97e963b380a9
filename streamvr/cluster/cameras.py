"""Keeping cameras running: the graph of each, and a batch's watch over them, wherever they run."""

import os
import threading
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from streamvr.cluster.jobs import Job
from streamvr.cluster.workers import Reply
from streamvr.errors import StreamvrError
from streamvr.graph.editing import edited, plan_of, renamed
from streamvr.graph.files import check_files
from streamvr.graph.graph import Graph
from streamvr.graph.report import Report
from streamvr.graph.runner import Run
from streamvr.media.output.containers import container_for
from streamvr.node import log
from streamvr.nodes.decode import Decode
from streamvr.nodes.encode import Encode

Outcome = Literal["done", "failed"]

_SEGMENT_S = 3600
_POLL_S = 0.25


def camera_graphs(jobs: Sequence[Job], overwrite: bool) -> dict[str, Graph]:
    graphs = {job.input.name: _camera_graph(job) for job in jobs}
    for graph in graphs.values():
        check_files(plan_of(graph), overwrite)
    return graphs


def _camera_graph(job: Job) -> Graph:
    """With the camera's name before each node's, every message says which camera it is about."""
    return renamed(restartable(job.graph), lambda name: f"{job.input.name}: {name}")


def restartable(graph: Graph) -> Graph:
    """It waits for a camera that is down, and records in segments, so a restart replaces no recording."""
    defaults: dict[str, dict[str, object]] = {}
    for step in plan_of(graph).steps:
        node = step.node
        if isinstance(node, Decode) and "reconnect" not in node.model_fields_set:
            defaults[step.name] = {"reconnect": "always"}
        elif isinstance(node, Encode) and _writes_one_file(node):
            defaults[step.name] = {"segment_s": _SEGMENT_S}
    return edited(graph, defaults)


def _writes_one_file(node: Encode) -> bool:
    muxer = container_for(node.location, node.format, node.codec).muxer
    is_file = node.location.is_file and node.url != os.devnull
    return is_file and not node.segment_s and muxer not in ("hls", "image2", "null")


@dataclass(frozen=True)
class News:
    life: str  # differs after a restart
    ended: dict[str, Report]


class CameraGroup:
    """The cameras of an actor on Ray. They start at the first call for news."""

    def __init__(self, graphs: Mapping[str, Graph]) -> None:
        self._waiting, self._life = dict(graphs), uuid.uuid4().hex
        self._runs: dict[str, Run] = {}
        self._ended: dict[str, Report] = {}

    def news(self, stop: bool) -> News:
        for name, graph in self._waiting.items():
            try:
                self._runs[name] = graph.start(overwrite=True)
            except StreamvrError as error:
                self._ended[name] = Report("failed", 0, 0, {}, [f"{name}: {error}"])
        self._waiting.clear()
        for name, run in self._runs.items():
            if stop:
                run.stop()
            if run.wait(0):
                self._ended[name] = run.report()
        return News(self._life, self._ended)


class Host(Protocol):
    """Cameras in processes that are started again when they die."""

    names: list[str]

    def news(self, stop: bool) -> Reply | None:
        """Holds `News`. None while the process can't be reached."""

    def close(self) -> None: ...


def watch(hosts: Sequence[Host], stop: threading.Event) -> Counter[Outcome]:
    """Until every camera has ended, as each does after `stop`."""
    outcomes: dict[str, Outcome] = {}
    lives: dict[Host, str] = {}
    active, pause = list(hosts), threading.Event()
    while active and not pause.wait(_POLL_S):
        for host in list(active):
            stopping = stop.is_set()
            if reply := host.news(stopping):
                _take_in(reply, host, lives, outcomes)
            if all(name in outcomes for name in host.names):
                host.close()
                active.remove(host)
    return Counter(outcomes.values())


def _take_in(reply: Reply, host: Host, lives: dict[Host, str], outcomes: dict[str, Outcome]) -> None:
    running = [name for name in host.names if name not in outcomes]
    for message in reply.messages:
        log.info("%s", message)
    if reply.error:
        log.error("error: %s: %s", ", ".join(running), reply.error)
        outcomes |= dict.fromkeys(running, "failed")
        return
    news: News = reply.value
    if lives.setdefault(host, news.life) != news.life:
        log.warning("%s: restarted, because the worker died", ", ".join(running))
        lives[host] = news.life
    for name in filter(news.ended.__contains__, running):
        report = news.ended[name]
        outcomes[name] = "failed" if report.errors else "done"
        for error in report.errors:
            log.error("error: %s", error)
        if not report.errors:
            dropped = sum(node.dropped for node in report.nodes.values())
            log.info("%s: %d frames in %.1f s, %d dropped", name, report.frames, report.seconds, dropped)
