"""What the figures mean, in words."""

import math
from typing import TYPE_CHECKING, NamedTuple

from streamvr.analysis.faults import COMBING, FLICKER, in_one_line, in_words
from streamvr.analysis.findings import Findings

if TYPE_CHECKING:
    from streamvr.trial.decision import Decision

_ANY = math.ulp(0)
_WORTH_RESTORING_DB = 2.0


class Gauge(NamedTuple):
    figure: str
    title: str
    unit: str
    visible: float = math.inf  # from here on the fault shows
    strong: float = math.inf
    graph: str = ""  # the shipped graph that removes it

    @property
    def has_threshold(self) -> bool:
        return _ANY < self.visible < math.inf

    def grade(self, value: float | None) -> str:
        if value is None or not self.graph:
            return ""
        if value >= self.visible:
            return "strong" if value >= self.strong else "visible"
        return "low" if value else "none"


GAUGES = (
    Gauge("sigma", "noise", "standard deviation, in 8-bit levels", 2.0, 6.0, "denoise"),
    Gauge("blockiness", "blocking", "excess of the steps on the 8x8 grid", 0.12, 0.3, "deblock"),
    Gauge("mosquito", "mosquito noise", "coding error at edges, in 8-bit levels", 5.5, 8.0, "deblock"),
    Gauge("lost_blocks", "lost blocks", "16x16 blocks a frame", _ANY, 5.0, "conceal"),
    Gauge("niqe", "NIQE", "lower looks more natural"),
)


def shown(value: float | None) -> str:
    if value is None:
        return "-"
    return "<0.01" if 0 < value < 0.005 else f"{value:.2f}"


def recommendation(findings: Findings, decision: "Decision | None" = None) -> str:
    """With the `decision` of a trial on the file, it says what `restore` would do."""
    faults = [gauge for gauge in GAUGES if (findings.mean(gauge.figure) or 0) >= gauge.visible]
    # The meters take grain for mosquito noise, and an encoder's error for noise. The diagnosis does not.
    faults = [gauge for gauge in faults if gauge.graph in f"conceal {findings.treatment}"]
    if {COMBING, FLICKER} & set(findings.faults):  # both read as noise
        faults = [gauge for gauge in faults if gauge.figure != "sigma"]
    looks = in_one_line(findings.faults)
    graphs = {gauge.graph for gauge in faults}
    if decision and decision.plan:
        advice = f"Use `streamvr restore IN OUT`: {decision.reason}."
    elif decision and faults and "conceal" not in graphs:
        advice = f"`streamvr restore` would copy it: {decision.reason}. With --crf 16 it is restored anyway."
    elif not decision and findings.gain_db >= _WORTH_RESTORING_DB and findings.treatment == "deblock":
        advice = "Its encoder has frozen the camera's noise into blotches: use `streamvr restore IN OUT`."
    elif not faults:
        advice = "" if looks else "No fault stands out, so restoring it would change little."
    else:
        named = in_words([gauge.title for gauge in faults])
        command = f"run {faults[0].graph} -i IN -o OUT" if len(graphs) == 1 else "restore IN OUT"
        advice = f"It has {named}: use `streamvr {command}`."
    advice = f"{looks or ''} {advice}".strip()
    if findings.live and "conceal" in graphs:
        advice += " Check the network too: packets are being lost."
    if findings.bad_packets:
        advice += f" {findings.bad_packets} of its packets could not be decoded at all."
    return advice


def headline(findings: Findings) -> str:
    """What the input is, and how much of it the figures rest on."""
    if findings.frames == 1:
        return f"{findings.description.partition(' at ')[0]}; one picture"
    read = f"{findings.frames} frames read{' in excerpts' if findings.gaps else ''}"
    measured = "all" if findings.measured_frames == findings.frames else findings.measured_frames
    return f"{findings.description}; {read}, {measured} measured; treatment: {findings.treatment}"
