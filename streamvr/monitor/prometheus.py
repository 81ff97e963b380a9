"""The run's statistics as Prometheus metrics."""

import numbers
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from streamvr.graph.snapshot import Snapshot
from streamvr.monitor.messages import Response
from streamvr.version import __version__

_DELAY_BUCKETS_MS = (10, 25, 50, 100, 150, 250, 500, 1000, 2500, 5000, 10_000)
_LABELS = ("node", "type", "source")


def exposition(snapshot: Snapshot, busy_s: Mapping[str, float]) -> Response:
    registry = CollectorRegistry()
    registry.register(_RunCollector(snapshot, busy_s))
    registry.register(_ProcessesCollector(snapshot.workers))
    return Response(generate_latest(registry), "text/plain; version=0.0.4; charset=utf-8")


class _ProcessesCollector(Collector):
    """The processor time, memory and open files of this process and its workers together."""

    def __init__(self, workers: Sequence[int]) -> None:
        self._workers = workers

    def collect(self) -> Iterator[Metric]:
        totals: defaultdict[str, float] = defaultdict(float)
        totals["streamvr_process_cpu_seconds"] = os.times().children_user + os.times().children_system
        for family in (family for pid in self._workers for family in _of_process(pid)):
            totals[family.name] += family.samples[0].value
        for family in _of_process(os.getpid()):
            if not family.name.endswith(("start_time_seconds", "max_fds")):
                family.samples = [
                    each._replace(value=each.value + totals[family.name]) for each in family.samples
                ]
            yield family


def _of_process(pid: int) -> Iterable[Metric]:
    return ProcessCollector(namespace="streamvr", pid=lambda: pid, registry=None).collect()


class _RunCollector(Collector):
    def __init__(self, snapshot: Snapshot, busy_s: Mapping[str, float]) -> None:
        self._snapshot, self._busy_s = snapshot, busy_s

    def collect(self) -> Iterator[Metric]:
        info = GaugeMetricFamily("streamvr_build_info", "The version.", labels=["version"])
        info.add_metric([__version__], 1)
        frames = _counter("frames", "Frames given out, or for an output, taken in.")
        dropped = _counter("dropped_frames", "Frames dropped by the node or its input queues.")
        busy = _counter("busy_seconds", "Time spent working, and not waiting for frames or for room.")
        events = _counter("events", "What the node counts, such as reconnects.", "event")
        queued = _gauge("queued_frames", "Frames in the node's input queues.")
        capacity = _gauge("queue_capacity_frames", "Frames that the node's input queues hold.")
        up = _gauge("up", "Whether a live source or a network output is connected.")
        failing = _gauge("failing", "Whether the node fails the health check.")
        findings = _gauge("finding", "What the node measures, such as sigma.", "finding")
        strengths = _gauge("denoise_strength", "The factor on the noise level.")
        delay = HistogramMetricFamily(
            "streamvr_delay_seconds", "From a packet's arrival to its encoded frame.", labels=_LABELS
        )
        for name, state in self._snapshot.nodes.items():
            node = state.report
            labels = [_encodable(text) for text in (name, node.type, state.lineage[0])]
            frames.add_metric(labels, node.frames)
            dropped.add_metric(labels, node.dropped)
            busy.add_metric(labels, self._busy_s[name])
            queued.add_metric(labels, node.queued)
            capacity.add_metric(labels, node.queue_size)
            failing.add_metric(labels, state.failing)
            for event, count in node.counts.items():
                events.add_metric([*labels, event], count)
            for finding, value in () if state.passed_by else node.findings.items():
                if isinstance(value, numbers.Real):
                    findings.add_metric([*labels, finding], float(value))
            for family, reading in ((up, state.up), (strengths, state.strength)):
                if reading is not None:
                    family.add_metric(labels, reading)
            if delays_ms := state.delays_ms:
                delay.add_metric(
                    labels, _buckets(delays_ms), sum(ms * n for ms, n in delays_ms.items()) / 1000
                )
        yield from (info, frames, dropped, busy, events, queued, capacity)
        yield from (up, failing, findings, strengths, delay)


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"streamvr_{name}", meaning, labels=(*_LABELS, *labels))


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"streamvr_{name}", meaning, labels=(*_LABELS, *labels))


def _buckets(delays_ms: dict[int, int]) -> list[tuple[str, float]]:
    within = [
        (str(bound / 1000), sum(count for ms, count in delays_ms.items() if ms <= bound))
        for bound in _DELAY_BUCKETS_MS
    ]
    return [*within, ("+Inf", sum(delays_ms.values()))]


def _encodable(text: str) -> str:
    """A name that came from a file's name may hold bytes that are not UTF-8."""
    return text.encode(errors="replace").decode()
