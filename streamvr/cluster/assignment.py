"""One camera in the supervisor's care: its graph, and what is known of it through its workers' lives."""

from collections import Counter
from dataclasses import replace
from typing import Any

from streamvr.graph.editing import plan_of
from streamvr.graph.graph import Graph
from streamvr.graph.report import Status
from streamvr.graph.snapshot import NodeState, Snapshot, before_start

STUCK_S = 120.0  # longer than any kernel takes to compile


class Assignment:
    """A subclass may act on what the worker sends. Its methods must not block."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.snapshot = before_start(plan_of(graph))
        self._earlier: Snapshot | None = None  # the totals of workers that were lost
        self._stuck_s: dict[str, float] = {}

    @property
    def has_ended(self) -> bool:
        return self.snapshot.status != "running"

    @property
    def stuck_filter(self) -> str | None:
        """One that takes no more frames although nothing holds it up."""
        return next((name for name, seconds in self._stuck_s.items() if seconds > STUCK_S), None)

    def receive(self, content: Any) -> None:
        """Gets what the camera's nodes `post`."""

    def show(self, snapshot: Snapshot) -> None:
        """Every change of state comes through here."""
        self.snapshot = snapshot

    def update(self, snapshot: Snapshot) -> None:
        """With the news from its present worker."""
        before = self.snapshot.nodes
        self._stuck_s = {
            # A second at most, so that the time for which the whole machine slept does not count.
            name: self._stuck_s.get(name, 0) + min(node.measured_at - before[name].measured_at, 1)
            for name, node in snapshot.nodes.items()
            if node.taken == before[name].taken and _has_work(node, snapshot)
        }
        self.show(snapshot.after(self._earlier) if self._earlier else snapshot)

    def lose(self, reason: str) -> None:
        """Its worker is gone, and another will take its place."""
        nodes = {name: _idle(node) for name, node in self.snapshot.nodes.items()}
        for name, node in nodes.items():
            if node.is_source:
                counts = dict(Counter(node.report.counts) + Counter(restarts=1))
                report = replace(node.report, fault=f"{reason}; it is started again", counts=counts)
                nodes[name] = replace(node, report=report)
        self._earlier, self._stuck_s = replace(self.snapshot, nodes=nodes), {}
        self.show(self._earlier)

    def end(self, status: Status, error: str | None = None) -> None:
        """It ends without its worker's last report."""
        nodes = {name: replace(_idle(node), ended=True) for name, node in self.snapshot.nodes.items()}
        source = next(iter(nodes))
        nodes[source] = replace(nodes[source], error=error)
        errors = [f"{source}: {error}"] if error else []
        self.show(replace(self.snapshot, status=status, nodes=nodes, errors=errors))


def _has_work(node: NodeState, snapshot: Snapshot) -> bool:
    """An output is left out, since it may wait for a disk or a reader, which no restart mends.

    So is a node with two inputs, which may wait for a camera.
    """
    is_held_up = any(snapshot.nodes[name].report.queued for name in node.consumers)
    return (
        node.report.queued > 0
        and len(node.report.inputs) == 1
        and not (node.writes or node.ended or is_held_up)
    )


def _idle(node: NodeState) -> NodeState:
    report = replace(node.report, connected=node.report.connected and False, queued=0, fault=None)
    return replace(node, up=node.up and False, report=report)
