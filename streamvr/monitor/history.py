"""Rates over the last seconds, plots over the last minutes, and faults that are over, from snapshots."""

import math
import time
from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

from streamvr.graph.report import percentiles
from streamvr.graph.snapshot import NodeState, Snapshot

_KEPT_S = 300
_RATES_OVER_S = 4  # a denoiser gives out its frames in bursts
_KEPT_FAULTS = 5


@dataclass(frozen=True)
class Reading:
    frames_per_second: float
    ms_per_frame: float | None
    dropping: bool
    sigma: float | None
    delay_p50_ms: int | None
    delay_p95_ms: int | None


@dataclass(frozen=True)
class Sample:
    number: int
    seconds: float
    readings: list[Reading]  # in the plan's order


class _Totals(NamedTuple):
    seconds: float
    frames: int
    dropped: int
    busy_s: float


class History:
    EVERY_S = 0.5

    def __init__(self) -> None:
        self.began = time.time()  # of the present list of nodes, which a reload changes
        self._clock_zero = time.monotonic()
        self._samples: deque[Sample] = deque(maxlen=round(_KEPT_S / self.EVERY_S))
        self.nodes: dict[str, NodeHistory] = {}

    def follow(self, snapshot: Snapshot) -> None:
        """Samples go by the nodes' places, so they start anew when the list of nodes changes."""
        if list(snapshot.nodes) != list(self.nodes):
            self.nodes = {name: self.nodes.get(name) or NodeHistory() for name in snapshot.nodes}
            self.began = time.time()
            self._samples.clear()

    def sample(self, snapshot: Snapshot) -> None:
        readings = [self.nodes[name].read(node) for name, node in snapshot.nodes.items()]
        number = self._samples[-1].number + 1 if self._samples else 1
        self._samples.append(Sample(number, time.monotonic() - self._clock_zero, readings))

    def since(self, number: int) -> list[Sample]:
        return [sample for sample in self._samples if sample.number > number]


class NodeHistory:
    def __init__(self) -> None:
        self.past_faults: deque[tuple[str, float]] = deque(maxlen=_KEPT_FAULTS)  # with the time of their end
        self.dropping = False  # in the last seconds
        self._fault: str | None = None
        self._totals = deque(
            [_Totals(time.monotonic(), 0, 0, 0.0)], round(_RATES_OVER_S / History.EVERY_S) + 1
        )
        self._delays: Counter[int] = Counter()

    @property
    def busy_s(self) -> float:
        """Unlike the figure in a report, it never falls."""
        return self._totals[-1].busy_s

    def read(self, node: NodeState) -> Reading:
        report = node.report
        if self._fault and not (report.fault or node.failing):
            self.past_faults.append((self._fault, time.time()))
        self._fault = report.fault or (self._fault if node.failing else None)
        elapsed_s, frames, dropped, spent_s = self._recent(node)
        self.dropping = dropped > 0
        delays, self._delays = percentiles(node.delays_ms - self._delays), node.delays_ms
        sigma = report.findings.get("sigma") if frames and not node.passed_by else None
        return Reading(
            frames_per_second=round(frames / elapsed_s, 2) if elapsed_s > 0 else 0.0,
            ms_per_frame=round(1000 * spent_s / frames, 2) if frames and report.busy_s else None,
            dropping=self.dropping,
            sigma=float(sigma) if isinstance(sigma, int | float) and math.isfinite(sigma) else None,
            delay_p50_ms=delays.get("p50"),
            delay_p95_ms=delays.get("p95"),
        )

    def _recent(self, node: NodeState) -> _Totals:
        """How much the totals have grown over the last seconds."""
        totals, report = self._totals, node.report
        if report.frames < totals[-1].frames:  # a reload has started its camera anew
            totals.append(_Totals(totals[-1].seconds, 0, 0, 0.0))
        # A source's wait for the network counts as work until it is over.
        busy_s = report.busy_s if report.frames > totals[-1].frames else 0.0
        totals.append(
            _Totals(node.measured_at, report.frames, report.dropped, max(busy_s, totals[-1].busy_s))
        )
        while len(totals) > 2 and not all(each.frames for each in list(totals)[:-1]):
            totals.popleft()  # the time spent compiling and connecting is no part of a rate
        return _Totals._make(new - old for new, old in zip(totals[-1], totals[0], strict=True))
