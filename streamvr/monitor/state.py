"""What the page is told about the run."""

import numbers
import socket
from typing import Any

from streamvr.graph.snapshot import NodeState, Snapshot
from streamvr.monitor.history import History
from streamvr.monitor.summary import SUMMARISED, describe_camera
from streamvr.redaction import redact
from streamvr.version import __version__

_FACTS = ("in_decoder", "gives_frames", "endpoint", "up", "failing", "strength", "passed_by")
_FIGURES = ("live", "frames", "expected_frames", "queued", "queue_size", "dropped", "notices")


def describe(snapshot: Snapshot, history: History, seen: int) -> dict[str, Any]:
    """`seen` is the number of the last sample that the page has."""
    places = {name: place for place, name in enumerate(snapshot.nodes)}
    nodes = [
        {
            "name": name,
            "type": node.report.type,
            "inputs": [places[other] for other in node.report.inputs],
            "lineage": [places[other] for other in node.lineage],
            "summary": describe_camera(snapshot.fed_by(name), history.nodes) if node.is_source else None,
            **{fact: getattr(node, fact) for fact in _FACTS},
            **{figure: getattr(node.report, figure) for figure in _FIGURES},
            "details": _details(node),
        }
        for name, node in snapshot.nodes.items()
    ]
    return {
        "version": __version__,
        "host": socket.gethostname(),
        "run": history.began,
        "status": snapshot.status,
        "seconds": snapshot.seconds,
        "errors": snapshot.errors,
        "nodes": nodes,
        "samples": [
            vars(sample) | {"readings": [vars(reading) for reading in sample.readings]}
            for sample in history.since(seen)
        ],
    }


def _details(node: NodeState) -> dict[str, str]:
    findings = {"idle": "while the video is copied"} if node.passed_by else node.report.findings
    details = dict(findings) | {name: count for name, count in node.report.counts.items() if count}
    return {name.replace("_", " "): _text(value) for name, value in details.items() if name not in SUMMARISED}


def _text(value: object) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.3g}"
    return redact(str(value))
