"""Cameras in worker processes: crashes, hangs, reloads, and the work beside them."""

import json
import os
import signal
import time
from dataclasses import replace
from itertools import islice, pairwise

import pytest

from streamvr import Graph
from streamvr.cluster import assignment
from streamvr.cluster.assignment import Assignment
from tests.cluster.processes import descendants, holder, is_alive, needs_proc
from tests.live.servers import PASSWORD, RtspServer, wait_until
from tests.monitor.support import Client as Monitor
from tests.monitor.test_statistics import scrape, value
from tests.serve.support import Served, in_order, pictures, played
from tests.serve.test_command import segments
from tests.support import run_cli

TWO_CORES = {"STREAMVR_THREADS": "2"}
PLAIN = """\
version: 1
nodes:
  in: {type: decode, url: "${input}"}
  out: {type: encode, input: in, url: "${output}", preset: ultrafast}
"""


def write_cameras(folder, **cameras):
    """Each has a graph without filters, which starts quickly."""
    (folder / "plain.yaml").write_text(PLAIN)
    listed = {name: {"graph": "plain.yaml"} | options for name, options in cameras.items()}
    (folder / "cameras.yaml").write_text(json.dumps({"version": 1, "cameras": listed}, default=str))
    return folder / "cameras.yaml"


@needs_proc
def test_a_worker_that_hangs_or_dies_costs_only_its_own_cameras_and_none_outlives_the_parent(clip, tmp_path):
    file = write_cameras(tmp_path, door={"url": clip}, yard={"url": clip})
    with Served(tmp_path, file, "--record", tmp_path, "--monitor", 0, cameras=2, env=TWO_CORES) as served:
        parent, monitor = served.process.pid, Monitor(served.monitor_port)
        wait_until(lambda: holder(parent, "/door/2") and holder(parent, "/yard/2"))
        with pictures(served.urls["door"]) as shown:
            seen = list(islice(shown, 30))
            os.kill(holder(parent, "/door/2"), signal.SIGSTOP)
            while seen[-1][0] is not None:  # until the picture that says "no signal"
                seen.append(next(shown))
            while seen[-1][0] is None:
                seen.append(next(shown))
            seen += islice(shown, 25)
        assert all(later > earlier for (_, earlier), (_, later) in pairwise(seen[1:]))
        assert "door: restarted, because its worker hung" in served.log

        frames = value(scrape(monitor), "streamvr_frames_total", node="door")
        os.kill(holder(parent, "/door/2"), signal.SIGSEGV)
        wait_until(lambda: len(segments(tmp_path / "door")) == 3 and monitor.json("/healthz")["healthy"])
        samples = scrape(monitor)
        assert value(samples, "streamvr_events_total", node="door", event="restarts") == 2
        assert value(samples, "streamvr_frames_total", node="door") > frames > 30
        assert monitor.request("/cameras/door.jpg").body[:2] == b"\xff\xd8"
        assert len(segments(tmp_path / "yard")) == 1

        workers = descendants(parent)
        os.kill(holder(parent, "/yard/2"), signal.SIGSTOP)
        served.process.kill()
        wait_until(lambda: not any(map(is_alive, workers)), "the workers' end")


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="there is no SIGHUP")
def test_a_reload_touches_only_the_cameras_that_differ(clip, tmp_path):
    def reload(said):
        served.process.send_signal(signal.SIGHUP)
        wait_until(lambda: said in served.log, said)

    def sources():
        return {
            node["name"]: node["up"] for node in monitor.json("/page/state")["nodes"] if not node["inputs"]
        }

    with RtspServer(clip, password=PASSWORD) as camera:
        locked = {"url": camera.url(), "username": "admin", "password": "wrong"}
        cameras = {"door": {"url": clip}, "yard": {"url": clip}, "gate": {"url": clip}, "shed": locked}
        file = write_cameras(tmp_path, **cameras)
        with Served(tmp_path, file, "--record", tmp_path, "--monitor", 0, cameras=4, env=TWO_CORES) as served:
            monitor = Monitor(served.monitor_port)
            wait_until(lambda: "password" in served.log and monitor.json("/healthz")["down"] == ["shed"])
            reload("reloaded: tried again shed")
            wait_until(lambda: served.log.count("the other sources go on") == 2)
            write_cameras(tmp_path, door={"url": clip, "keep_dais": 1})
            reload("not reloaded")
            assert "did you mean 'keep_days'?" in served.log and list(sources()) == list(cameras)

            with pictures(served.urls["yard"]) as shown:
                numbers = [next(shown)[0]]
                write_cameras(
                    tmp_path,
                    door={"url": clip, "keep_days": 9},
                    yard={"url": clip, "set": {"out.crf": 20}},
                    shed=locked | {"password": PASSWORD},
                    roof={"url": clip},
                )
                reload("reloaded: added roof; removed gate; changed yard, shed")
                while numbers[-1] is None or numbers[-1] >= max(filter(None, [1, *numbers])):
                    numbers.append(next(shown)[0])  # until its file starts anew
            wait_until(lambda: sources() == dict.fromkeys(("door", "yard", "shed", "roof"), True))
            assert served.process.stdout.readline().startswith("roof: rtsp://")
            assert in_order(played(served.urls["shed"], 10))
            with pytest.raises(Exception, match="404"):
                played(served.urls["gate"], 1)
            assert served.stop() == 0
    assert [len(segments(tmp_path / name)) for name in ("door", "yard", "gate", "roof")] == [1, 2, 1, 1]


def test_check_starts_nothing(clip, tmp_path):
    file = write_cameras(tmp_path, door={"url": clip})
    sound = run_cli("serve", file, "--check", "--record", "out", "--monitor", 8080, cwd=tmp_path)
    assert (sound.returncode, sound.stdout) == (0, "1 camera, and no mistake\n")
    wrong = run_cli("serve", file, "--check", "--record", "plain.yaml", cwd=tmp_path)
    assert wrong.returncode == 2 and "can't record in plain.yaml" in wrong.stderr
    assert sorted(os.listdir(tmp_path)) == ["cameras.yaml", "plain.yaml"]


@pytest.mark.parametrize(("waiting", "stuck"), [(["left"], "left"), (["left", "out"], None), ([], None)])
def test_a_filter_is_stuck_only_if_nothing_holds_it_up(waiting, stuck):
    graph = Graph().add("in", "decode", url="rtsp://127.0.0.1:1/").add("left", "crop", input="in", width=16)
    camera = Assignment(graph.add("out", "encode", input="left", url="out.mkv"))
    first = camera.snapshot
    for second in range(int(assignment.STUCK_S) + 3):
        nodes = {
            name: replace(
                node,
                measured_at=time.monotonic() + second,
                report=replace(node.report, queued=4 * (name in waiting)),
            )
            for name, node in first.nodes.items()
        }
        camera.update(replace(first, nodes=nodes))
    assert camera.stuck_filter == stuck
