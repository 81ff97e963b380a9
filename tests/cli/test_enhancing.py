import json
from fractions import Fraction

import numpy as np
import pytest

from streamvr import Frame, Graph, GraphError
from streamvr.cli.enhancing import enhanced_graph, faults
from streamvr.graph.editing import specs_of
from tests.cli.test_analyze import analyze, keep_the_log_handlers  # noqa: F401
from tests.nodes.test_deflicker import lamp, lit, scene
from tests.nodes.test_white_balance import SODIUM, under
from tests.support import add_noise, real_frames, same_pixels, write_video

PLAIN = {"decode", "conceal", "denoise", "encode"}


def combed():
    def panned(frame, time):
        luma = np.roll(frame.luma, 6 * time, axis=1)
        luma[1::2] = np.roll(luma[1::2], 3, axis=1)
        return frame.with_planes([luma, *frame.planes[1:]])

    still = scene(1)[0]
    return [panned(still.replace(time=Fraction(time, 25)), time) for time in range(16)]


FAULTY = {
    "--deinterlace": ("deinterlace", combed),
    "--deflicker": ("deflicker", lambda: lit(lamp, scene(16))),
    "--brighten": ("exposure", lambda: lit(lambda _: 0.2, scene(16), colour=True)),
    "--enhance": ("white_balance", lambda: [under(SODIUM, f.to_rgb(), t) for t, f in enumerate(scene(4))]),
}


def nodes(graph):
    return {spec.name for spec in specs_of(graph)}


@pytest.mark.parametrize("flag", FAULTY)
def test_each_fault_is_named_and_gets_its_node_alone(flag, tmp_path):
    node, make = FAULTY[flag]
    path = str(write_video(tmp_path / "in.mkv", make(), codec="h264", crf=14))
    line = faults(enhanced_graph(path, "out.mkv", {}))
    assert flag in line and "\n" not in line
    found = json.loads(analyze(path, "--json"))
    assert found["flags"] == [flag] and found["recommendation"].startswith(line)
    enhanced = enhanced_graph(path, "out.mkv", {}, enhance=True)
    assert nodes(enhanced) == PLAIN | {node} and faults(enhanced) is None


def test_sound_footage_that_fades_in_gets_the_plain_graph(tmp_path):
    path = str(write_video(tmp_path / "in.mkv", lit(lambda time: min(time / 20, 1), scene(30))))
    graph = enhanced_graph(path, "out.mkv", {}, enhance=True)
    assert nodes(graph) == PLAIN and faults(graph) is None


def test_a_fault_late_in_a_file_is_found(tmp_path):
    still = real_frames(count=1, size=(64, 48))[0]
    frames = [still.replace(time=Fraction(time, 25)) for time in range(320)]
    path = str(write_video(tmp_path / "in.mkv", lit(lambda time: lamp(time) if time > 200 else 1, frames)))
    assert nodes(enhanced_graph(path, "out.mkv", {}, enhance=True)) == PLAIN | {"deflicker"}
    assert nodes(enhanced_graph(path, "out.mkv", {"decode.end_s": "7"}, enhance=True)) == PLAIN


def test_with_every_node_sound_footage_is_restored_as_without_them(tmp_path):
    path = str(write_video(tmp_path / "in.mkv", add_noise(scene(12), 6)))
    settings = {"denoise.preset": "live"}
    every = enhanced_graph(path, "out.mkv", settings, enhance=True, sample=False)
    assert len(nodes(every)) == 8
    plain = enhanced_graph(path, "out.mkv", settings)
    assert same_pixels(list(every.frames("deinterlace")), list(plain.frames("denoise")))


def test_settings_reach_the_added_nodes_and_a_bad_file_is_left_to_the_run(tmp_path):
    (path := tmp_path / "text.mp4").write_text("no video")
    graph = enhanced_graph(str(path), "out.mkv", {"exposure.least_lift": "0"}, enhance=True)
    assert faults(graph) is None
    with pytest.raises(GraphError, match=r"--set exposure\.least_lift"):
        graph.validate()


@pytest.mark.parametrize("shapes", [[(1, 1)], [(2, 2), (1, 1), (1, 1)], [(33, 17), (17, 9), (17, 9)]])
def test_the_nodes_take_tiny_and_odd_pictures(shapes):
    def frame(time):
        levels = 30 + 3 * (time % 3), 110, 140
        return Frame(tuple(map(np.full, shapes, levels, [np.uint8] * 3)), Fraction(time, 25))

    graph, last = Graph().feed("feed", map(frame, range(20))), "feed"
    for node in "deflicker", "white_balance", "exposure":
        graph, last = graph.add(node, node, input=last), node
    levels = [int(each.luma[0, 0]) for each in graph.frames(last)]
    assert len(levels) == 20 and min(levels) > 80 and np.ptp(levels) < 12
