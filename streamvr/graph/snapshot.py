"""A run at one moment, as plain values that can cross to another process."""

import numbers
import os
import re
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from streamvr.graph.plan import Plan, Step
from streamvr.graph.report import NodeReport, Report, Status, percentiles
from streamvr.graph.stage import Stage
from streamvr.media.base.location import Location
from streamvr.node import Context
from streamvr.nodes.denoise import Denoise


@dataclass(frozen=True)
class NodeState:
    name: str
    report: NodeReport
    measured_at: float  # on the monotonic clock, which all processes share
    lineage: list[str]  # the nodes that its pictures have come through, from the source to itself
    consumers: list[str]
    in_decoder: bool
    writes: bool
    records: bool  # it writes real files
    endpoint: str | None  # what may be shown of its file or address
    offered_at: str | None  # where `serve` offers it to players
    up: bool | None  # None unless it is a live source or a network output
    ended: bool
    error: str | None  # why it failed for good
    passed_by: bool  # every output behind this filter copies, so what it last found is out of date
    strength: float | None  # None unless it is a denoiser
    taken: int  # frames, from its input queues
    delays_ms: Counter[int]

    @property
    def is_source(self) -> bool:
        return not self.report.inputs

    @property
    def gives_frames(self) -> bool:
        return bool(self.consumers) or not self.writes

    @property
    def failing(self) -> bool:
        """A live source that gives no frames, or a node with a fault. Another's server being down is none."""
        if self.is_source and self.report.live:
            return not self.up
        return bool(self.report.fault) and self.report.connected is None

    def after(self, earlier: "NodeState") -> "NodeState":
        """With the totals of the same node in an earlier process added."""
        now, then, delays_ms = self.report, earlier.report, self.delays_ms + earlier.delays_ms
        report = replace(
            now,
            frames=now.frames + then.frames,
            busy_s=now.busy_s + then.busy_s,
            dropped=now.dropped + then.dropped,
            delay_ms=percentiles(delays_ms),
            counts=dict(Counter(now.counts) + Counter(then.counts)),
            notices=list(dict.fromkeys(then.notices + now.notices)),
        )
        return replace(self, report=report, delays_ms=delays_ms)


@dataclass(frozen=True)
class Snapshot:
    status: Status
    seconds: float
    errors: list[str]
    nodes: dict[str, NodeState]  # each after its inputs
    workers: tuple[int, ...] = ()  # the ids of the other processes that run them

    @property
    def failing(self) -> list[str]:
        return [name for name, node in self.nodes.items() if node.failing]

    def fed_by(self, source: str) -> list[NodeState]:
        """The source, and the nodes whose pictures stem from it."""
        return [node for node in self.nodes.values() if node.lineage[0] == source]

    def report(self) -> Report:
        frames = max((node.report.frames for node in self.nodes.values() if not node.consumers), default=0)
        nodes = {name: node.report for name, node in self.nodes.items()}
        return Report(self.status, self.seconds, frames, nodes, self.errors)

    def after(self, earlier: "Snapshot") -> "Snapshot":
        """With the totals of the same graph in an earlier process added."""
        nodes = {name: node.after(earlier.nodes[name]) for name, node in self.nodes.items()}
        return replace(self, seconds=self.seconds + earlier.seconds, nodes=nodes)


def before_start(plan: Plan) -> Snapshot:
    stages = [Stage(step, Context(step.name, step.live)) for step in plan.steps]
    return Snapshot("running", 0.0, [], states_of(stages, errors={}, over=False))


def states_of(stages: Sequence[Stage], errors: dict[str, str], over: bool) -> dict[str, NodeState]:
    """`errors` has the reason for each node that has failed, and `over` says that the run has ended."""
    reports = {stage.step.name: _plain(stage.report()) for stage in stages}
    states: dict[str, NodeState] = {}
    for stage in stages:
        step, node, report = stage.step, stage.step.node, reports[stage.step.name]
        location = _location(step)
        states[step.name] = NodeState(
            name=step.name,
            report=report,
            measured_at=time.monotonic(),
            lineage=[*(states[step.inputs[0].name].lineage if step.inputs else ()), step.name],
            consumers=[other.name for other in step.consumers],
            in_decoder=node.in_decoder,
            writes=bool(node.writes()),
            records=bool(node.writes() and location and location.is_file),
            endpoint=_endpoint(step, location) if location else None,
            offered_at=getattr(node, "offered_at", None),
            up=_is_up(stage, report),
            ended=over or stage.has_ended,
            error=errors.get(step.name),
            passed_by=_is_passed_by(step, reports),
            strength=_strength(stage),
            taken=sum(queue.taken for queue in stage.inputs),
            delays_ms=Counter(dict(stage.context.delays_ms)),
        )
    return states


def _plain(report: NodeReport) -> NodeReport:
    """A user's node may find values of any type."""
    return replace(report, findings={name: _number_or_text(each) for name, each in report.findings.items()})


def _number_or_text(value: object) -> float | str:
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) else str(value)


def _is_up(stage: Stage, report: NodeReport) -> bool | None:
    if report.connected is None and (report.inputs or not report.live):
        return None
    connected = report.frames > 0 if report.connected is None else report.connected
    return stage.running and connected and not report.fault


def _is_passed_by(step: Step, reports: dict[str, NodeReport]) -> bool:
    ends = [other for other in step.downstream() if not other.consumers]
    copied = all(reports[other.name].findings.get("video") == "copied" for other in ends)
    return copied and bool(step.inputs and ends) and not step.node.in_decoder


def _strength(stage: Stage) -> float | None:
    node = stage.step.node
    return stage.context.controls.get("strength", node.strength) if isinstance(node, Denoise) else None


def _location(step: Step) -> Location | None:
    location = getattr(step.node, "location", None)
    return location if isinstance(location, Location) and location.text != os.devnull else None


def _endpoint(step: Step, location: Location) -> str:
    """A file's name or an address's host. The rest of an address can hold a key in any form."""
    if getattr(step.node, "segment_s", None):
        return "segments"
    if not location.scheme:
        return "pipe" if location.is_pipe else os.path.basename(location.path)
    address = location.shown.partition("://")[2].rpartition("@")[2]
    return f"{location.scheme}://{re.split('[/?#;]', address)[0]}"
