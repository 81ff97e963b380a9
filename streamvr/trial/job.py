"""Restoring one file: decide by trial, run, and check the result."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamvr.errors import StreamvrError, UsageError
from streamvr.graph.editing import edited, plan_of
from streamvr.graph.graph import Graph
from streamvr.graph.report import Report

if TYPE_CHECKING:
    from streamvr.trial.decision import Decision, Plan
    from streamvr.trial.encoding import Quality

Runner = Callable[[Graph], Report]
_PLAIN = ["decode", "conceal", "denoise", "encode"]
_MOST_ENCODES = 2
_FINER = 2  # quantiser steps, after a result that was not good enough


@dataclass(frozen=True)
class Outcome:
    report: Report
    summary: str = ""  # what was found and done, in plain words
    copied: bool = False  # the input's video is best left as it is


def restore_file(graph: Graph, run: Runner, *, shrink: bool = False, judge_whole: bool = False) -> Outcome:
    """Run the `restore` graph so that the result is no larger than the input, and no worse.

    `run` may be called again with another graph, and must then replace what it wrote before. A graph that
    leaves nothing to choose is just run. `judge_whole` treats a part of a file as all of it would be.
    """
    decision = decision_for(graph, shrink=shrink, judge_whole=judge_whole)
    if decision is None:
        return Outcome(run(graph))
    from streamvr.media.output.video.copy_rules import copy_obstacle

    reason, nodes = decision.reason, _nodes(graph)
    source, sink = nodes["decode"], nodes["encode"].model_copy(update={"codec": None})
    if plan := decision.plan:
        quality, checks = plan.tried.quality, not (judge_whole and (source.start_s or source.end_s))
        for _ in range(_MOST_ENCODES):
            report = run(_encoding(graph, plan, quality))
            steps = _correction(plan, sink.location.path) if checks and report.status == "finished" else 0
            if not steps:
                return Outcome(report, f"{'Shrunk' if shrink else 'Restored'}: {reason}.")
            quality = quality.coarser(steps)
        fault = "saved too little" if shrink and steps > 0 else "was larger" if steps > 0 else "was worse"
        reason = f"the finished encode {fault}, so the input's own video was written in its place"
    summary = f"Copied: {reason}." + ("" if shrink else " To force an encode, give --crf 16.")
    if copy_obstacle(source, sink):  # the run says why it must encode, and may as well restore
        return Outcome(run(graph), summary if judge_whole else "", copied=True)
    return Outcome(run(edited(graph, {"denoise": {"strength": 0}, "encode": {"codec": None}})), summary, True)


def decision_for(graph: Graph, *, shrink: bool = False, judge_whole: bool = False) -> "Decision | None":
    """None where the graph, its input or its output leave no choice."""
    nodes = _nodes(graph)
    obstacle = _obstacle(nodes, shrink)
    if obstacle and shrink:
        raise UsageError(f"--shrink {obstacle}")
    if obstacle:
        return None
    from streamvr.media.copying.original import SPLICED, WHOLE
    from streamvr.trial.decision import Decision, decide, decide_to_shrink
    from streamvr.trial.sampling import Footage

    source = nodes["decode"].model_copy(update={"start_s": 0, "end_s": None} if judge_whole else {})
    try:
        footage = Footage(source)
        if shrink:
            return decide_to_shrink(footage, nodes["encode"])
        is_lossy = footage.first.codec in (*SPLICED, *WHOLE)
        return decide(footage, nodes["denoise"], nodes["encode"]) if is_lossy else None
    except StreamvrError as error:  # the run says whether that is fatal
        return Decision(f"no trial could be made, since {error}") if shrink else None


def _obstacle(nodes: Mapping[str, Any], shrink: bool) -> str | None:
    """Why no trial is made."""
    if list(nodes) != _PLAIN or nodes["denoise"].needs_pixels():
        return "keeps the picture as the camera showed it, so it can't go with options that change it"
    source, sink = nodes["decode"], nodes["encode"]
    if source.is_live() or not _is_plain_file(source) or not os.path.isfile(source.location.path):
        return "reads its input twice, so that must be one video file"
    if not _is_plain_file(sink) or sink.segment_s:
        return "checks what it wrote, so the output must be one video file"
    if sink.model_copy(update={"codec": None} if shrink else {}).needs_pixels():
        return "chooses the quality itself, and needs an output such as .mp4 or .mkv"
    return None if shrink or (nodes["denoise"].strength and not sink.codec) else "has nothing to do"


def _is_plain_file(node: Any) -> bool:
    location = node.location
    is_special = os.path.exists(location.path) and not os.path.isfile(location.path)
    is_list = location.is_sequence or location.suffix in (".m3u8", ".sdp")
    return location.is_file and not (is_special or is_list or location.path.startswith(("/dev/", "/proc/")))


def _correction(plan: "Plan", path: str) -> float:
    """The quantiser steps by which the finished file should have been coarser; 0 if it keeps the promise."""
    from streamvr.media.input.looking import packets_of

    size = packets_of(path).sizes.sum() / plan.trial.footage.bytes
    if size > (most := math.ceil(plan.goal.most_size * 10) / 10):
        return 7 * math.log2(size / most) + 0.4
    score = plan.trial.score(path)
    kept = score.lost <= score.removed + plan.trial.tolerance and score.moving_db >= plan.goal.least_moving_db
    return 0 if kept else -_FINER


def _encoding(graph: Graph, plan: "Plan", quality: "Quality") -> Graph:
    changes = {"denoise": plan.denoise, "encode": plan.encoding.options(quality)}
    if not plan.holds:
        return edited(graph, changes)
    held = edited(graph, changes | {"encode": changes["encode"] | {"input": "hold"}})
    return held.add("hold", "hold", input="denoise")


def _nodes(graph: Graph) -> dict[str, Any]:
    return {step.name: step.node for step in plan_of(graph).steps}
