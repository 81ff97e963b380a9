"""One camera at a glance: its condition, what is wrong with its picture, and what is done about that."""

import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from streamvr.graph.snapshot import NodeState
from streamvr.monitor import words
from streamvr.monitor.history import NodeHistory
from streamvr.redaction import redact

SUMMARISED = ("players", "bytes_in", "bytes_out")
_RETRIES = ("; trying again", "; waiting for one")  # how a notice ends that is true only during a fault


def describe_camera(nodes: Sequence[NodeState], history: Mapping[str, NodeHistory]) -> dict[str, Any]:
    """`nodes` are a source and those that it feeds. Of its outputs, it tells of the players' or the first."""
    source = nodes[0]
    leading = sorted(nodes, key=lambda node: not node.offered_at)
    found = {name: value for node in reversed(leading) for name, value in node.report.findings.items()}
    output = next((node for node in leading if node.report.counts.get("bytes_in")), None)
    counts = output.report.counts if output else {}
    on_disk = output.records if output else any(node.records for node in nodes[1:])
    players = _number(found.get("players"))
    condition = _condition(nodes, dropping=any(history[node.name].dropping for node in nodes))
    said = _treatment(nodes, found) | {
        "output": words.output(
            recording=on_disk and condition is not words.NOT_RECORDING,
            bytes_in=0 if condition is words.NOT_RECORDING else counts.get("bytes_in", 0),
            bytes_out=counts.get("bytes_out", 0),
            players=int(players or 0),
        )
    }
    flowing = source.up is not False and source.report.frames > 0 and not source.ended
    past = sorted((ended, redact(text)) for node in nodes for text, ended in history[node.name].past_faults)
    return (said if flowing else dict.fromkeys(said)) | {
        "condition": condition.name,
        "tone": condition.tone,
        "advice": condition.advice,
        "flowing": flowing,
        "faults": [fault for node in nodes if (fault := _fault(node))],
        "past_faults": [{"text": text, "ended": ended} for ended, text in past],
        "notices": [
            f"{node.name}: {notice}"
            for node in nodes
            for notice in node.report.notices
            if not notice.endswith(_RETRIES)
        ],
        "address": next(filter(None, (node.offered_at for node in nodes)), None),
        "players": players,
        "bytes_in": counts.get("bytes_in"),
        "bytes_out": counts.get("bytes_out", 0),
        "on_disk": on_disk,
    }


def _condition(nodes: Sequence[NodeState], dropping: bool) -> words.Condition:
    """The gravest thing that is true of the camera."""
    source, *others = nodes
    if source.ended:
        if error := next(filter(None, (node.error for node in nodes)), None):
            return words.failure(error)
        return words.ENDED if source.report.live else words.FINISHED
    if source.report.fault:
        return words.outage(source.report.fault, has_worked=source.report.frames > 0)
    if source.up is False:
        return words.CONNECTING
    if faulty := [node for node in others if node.up is None and _fault(node)]:
        return words.NOT_RECORDING if any(node.records for node in faulty) else words.FAULTY
    if not source.report.live:
        return words.RUNNING
    if any(node.up is False and _fault(node) for node in others):
        return words.NOT_SENDING
    return words.DROPPING if dropping else words.LIVE


def _fault(node: NodeState) -> str | None:
    """A network output tells of its server in a notice alone."""
    retries = [notice for notice in node.report.notices if node.up is False and notice.endswith(_RETRIES)]
    return _text(node.error) or node.report.fault or (retries[-1] if retries and node.report.inputs else None)


def _treatment(nodes: Sequence[NodeState], found: Mapping[str, Any]) -> dict[str, Any]:
    copied = found.get("video") == "copied"
    counts = sum((Counter(node.report.counts) for node in nodes), Counter[str]())
    off = {node.strength for node in nodes} - {None} == {0}
    # While the video is copied, the filters' findings are out of date.
    cleaned, enhanced = ([], []) if copied else (_cleaned(found), _enhanced(found, counts))
    mended = enhanced if off else cleaned + enhanced
    # With `--codec copy`, a copy says nothing of the picture.
    examined = "codec" not in str(found.get("because")) if copied else "treatment" in found
    damaged = counts["damaged_frames"]
    untreated = "Copied" if copied else "Encoded" if "video" in found else None
    return {
        "picture": words.picture(cleaned + enhanced, examined=examined, damaged_frames=damaged),
        "action": words.action(mended, off=off, copied=copied, damaged_frames=damaged),
        "doing": words.done(mended) or untreated,
        "because": _text(found.get("because")),
        "remembered_percent": None if copied or off else _number(found.get("remembered_percent")),
    }


def _cleaned(found: Mapping[str, Any]) -> list[words.Flaw]:
    """The flaws that a `denoise` node has found. One that has no choice names no treatment."""
    treatment = str(found.get("treatment", "denoise" if "sigma" in found and "preset" in found else "none"))
    flaws = {"denoise": words.noisy(_number(found.get("sigma"))), "deblock": words.BLOCKY}
    return [flaw for name, flaw in flaws.items() if name in treatment]


def _enhanced(found: Mapping[str, Any], counts: Counter[str]) -> list[words.Flaw]:
    """The flaws that other nodes mend, whatever the strength."""
    present = {
        words.INTERLACED: counts["deinterlaced_frames"] and found.get("scan") != "progressive",
        words.FLICKERING: counts["deflickered_frames"],
        words.DARK: (_number(found.get("lift")) or 1) > 1,
        words.TINTED: _number(found.get("cast_degrees")),
    }
    return [flaw for flaw, is_there in present.items() if is_there]


def _text(value: object) -> str | None:
    return None if value is None else redact(str(value))


def _number(value: object) -> float | None:
    """A user's node may have a finding of the same name, with any value."""
    return float(value) if isinstance(value, numbers.Real) and math.isfinite(value) else None
