"""What a card says, for facts that are slow to bring about in a browser."""

from collections import defaultdict
from dataclasses import replace

import pytest

from streamvr import Graph
from streamvr.graph.snapshot import before_start
from streamvr.monitor.history import NodeHistory
from streamvr.monitor.summary import describe_camera

CLEAN = "The picture is good enough as it is."


def card(findings=(), counts=(), strength=1, fault=None, **source):
    """Of a live camera that is denoised and recorded."""
    graph = Graph().add("door", "decode", url="rtsp://127.0.0.1/").add("denoise", "denoise", input="door")
    plan = graph.add("record", "encode", input="denoise", url="out.mkv")._plan()
    door, denoise, record = before_start(plan).nodes.values()
    nodes = [
        replace(door, report=replace(door.report, frames=9, fault=fault), **{"up": not fault} | source),
        replace(denoise, strength=strength),
        replace(record, report=replace(record.report, findings=dict(findings), counts=dict(counts))),
    ]
    return describe_camera(nodes, defaultdict(NodeHistory))


@pytest.mark.parametrize(
    ("facts", "picture", "action", "doing"),
    [
        ({"findings": {"treatment": "none", "video": "encoded"}}, CLEAN, "", "Encoded"),
        (
            {"findings": {"treatment": "denoise and deblock", "sigma": 12, "lift": 2}},
            "The picture is very noisy, blocky and dark.",
            "streamvr removes the noise, smooths the blocks and brightens it.",
            "Denoised and deblocked, brightened",
        ),
        (
            {"findings": {"treatment": "denoise", "sigma": 5, "cast_degrees": 20}, "strength": 0},
            "The picture is noisy and tinted.",
            "Cleaning is switched off. streamvr corrects the colour.",
            "White-balanced",
        ),
        (
            {"findings": {"treatment": "denoise", "video": "copied"}, "counts": {"damaged_frames": 1}},
            f"{CLEAN} Parts of 1 frame were lost on the way.",
            "streamvr fills in what is lost.",
            "Copied",
        ),
        ({"findings": {"treatment": "denoise"}, "fault": "connection reset"}, None, None, None),
    ],
)
def test_the_picture_and_what_is_done_about_it(facts, picture, action, doing):
    said = card(**facts)
    assert (said["picture"], said["action"], said["doing"]) == (picture, action, doing)


@pytest.mark.parametrize(
    ("facts", "condition"),
    [
        ({}, "Live"),
        ({"up": False}, "Connecting"),
        ({"fault": "connection reset"}, "No signal"),
        ({"fault": "its worker died; it is started again"}, "Restarting"),
        ({"fault": "connection reset", "ended": True, "error": "not a video"}, "Failed"),
    ],
)
def test_the_condition_comes_with_its_present_cause(facts, condition):
    said, cause = card(**facts), facts.get("error") or facts.get("fault")
    assert (said["condition"], said["faults"]) == (condition, [cause] if cause else [])


def test_a_recording_that_has_grown_claims_no_saving():
    grown, shrunk = (card(counts={"bytes_in": 4 * 10**9, "bytes_out": n * 10**9})["output"] for n in (5, 1))
    assert grown == "Recording, 25% larger than the original."
    assert shrunk == "Recording, 75% smaller than the original (3.0 GB of disk saved)."
