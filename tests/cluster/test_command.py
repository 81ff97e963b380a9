import os
import shutil
import signal

import pytest

from streamvr.cli.batch import Command
from tests.cluster.processes import descendants, holder, is_alive, needs_proc, started
from tests.live.servers import PASSWORD, RtspServer, camera_clip, wait_until
from tests.media.files import make
from tests.support import read_video, run_cli

SLOWLY = ("--set", "encode.preset=placebo")
LIVE = ("--set", "decode.realtime=true")


def test_a_bad_file_stops_nothing_and_a_rerun_skips_what_is_finished(tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a.mp4", "c 100%.mkv"):
        make(tmp_path / "in" / name)
    (tmp_path / "in" / "b.mp4").write_text("not a video")
    call = ("batch", "transcode", "in", "-o", "out", "--retries", "1")

    first = run_cli(*call, cwd=tmp_path)
    assert first.returncode == 1 and first.stderr.endswith("3 files: 2 done, 1 failed\n")
    assert first.stderr.count("in/b.mp4: decode: not a video") == 2
    assert sorted(os.listdir(tmp_path / "out")) == ["a.mp4", "c 100%.mkv"]

    make(tmp_path / "in" / "b.mp4")
    make(tmp_path / "in" / "a.mp4", 5)
    second = run_cli(*call, cwd=tmp_path)
    assert second.returncode == 0 and second.stderr.endswith("3 files: 1 done, 2 finished before\n")
    assert len(read_video(tmp_path / "out" / "a.mp4")) == 10

    third = run_cli(
        "batch", "transcode", "--list", "-", "-o", "out", "--overwrite", cwd=tmp_path, input="in/a.mp4\n"
    )
    assert third.returncode == 0 and len(read_video(tmp_path / "out" / "a.mp4")) == 5


@needs_proc
def test_a_crash_fails_one_file_and_leaves_nothing_behind(tmp_path, long_clip):
    short, out, log = make(tmp_path / "short.mp4"), tmp_path / "out", tmp_path / "log"
    with started(log, "transcode", long_clip, short, "-o", out, "--retries", 0, *SLOWLY) as batch:
        wait_until(lambda: holder(batch.pid, "long.partial"))
        os.kill(holder(batch.pid, "long.partial"), signal.SIGKILL)
        assert batch.wait(100) == 1
    assert "long.mp4: its worker died (killed)" in log.read_text()
    assert os.listdir(out) == ["short.mp4"]


@needs_proc
def test_ctrl_c_stops_files_and_their_workers(tmp_path, long_clip):
    other, out, log = shutil.copy(long_clip, tmp_path / "other.mp4"), tmp_path / "out", tmp_path / "log"
    with started(log, "transcode", long_clip, other, "-o", out, *SLOWLY) as batch:
        wait_until(lambda: holder(batch.pid, ".partial"))
        workers = descendants(batch.pid)
        os.killpg(batch.pid, signal.SIGINT)
        assert batch.wait(100) == 1
    assert log.read_text() == "stopping; a second signal aborts\n2 files: 2 unfinished\n"
    assert os.listdir(out) == []
    wait_until(lambda: not any(map(is_alive, workers)), "the workers' end")


@needs_proc
@pytest.mark.parametrize("kind", [SLOWLY, LIVE], ids=["files", "cameras"])
def test_workers_do_not_outlive_a_killed_command(tmp_path, long_clip, kind):
    out = tmp_path / "out"
    with started(tmp_path / "log", "transcode", long_clip, "-o", out, *kind) as batch:
        wait_until(lambda: holder(batch.pid, str(out)))
        workers = descendants(batch.pid)
        batch.kill()
    wait_until(lambda: not any(map(is_alive, workers)), "the workers' end")
    assert not (out / "long.mp4").exists()


@needs_proc
def test_a_cameras_worker_is_restarted_and_one_that_fails_stops_no_other(tmp_path):
    out, log, cameras = tmp_path / "out", tmp_path / "log", tmp_path / "cameras.txt"

    def recordings(count):
        return sum(path.stat().st_size > 0 for path in out.glob("*.mkv")) >= count

    with RtspServer(camera_clip(tmp_path / "clip.mkv", 60, (64, 48)), password=PASSWORD) as server:
        good, bad = (server.url(credentials=f"admin:{secret}@") for secret in (PASSWORD, "wr0ng"))
        cameras.write_text(f"porch = {good}\r\nshed = {bad}\r\n{good}\r\n", encoding="utf-16")
        one_core = os.environ | {"STREAMVR_THREADS": "1"}
        with started(log, "transcode", "--list", cameras, "-o", out, env=one_core) as batch:
            wait_until(lambda: recordings(2) and "error: shed: decode" in log.read_text())
            worker = holder(batch.pid, "/porch-")
            assert worker == holder(batch.pid, "/127.0.0.1-")
            os.kill(worker, signal.SIGKILL)
            wait_until(lambda: recordings(4))
            os.killpg(batch.pid, signal.SIGTERM)  # as systemd does
            assert batch.wait(100) == 1
    said = log.read_text()
    assert "restarted, because its worker died (killed)" in said and said.endswith(
        "3 cameras: 2 done, 1 failed\n"
    )
    assert said.count("refused the user name or password") == 1
    assert not any(secret in said + " ".join(os.listdir(out)) for secret in ("s3", "wr0ng"))
    assert read_video(max(out.glob("porch-*"), key=os.path.getmtime))


@pytest.mark.parametrize(
    ("typed", "address", "inputs"),
    [
        ("a.mp4 --ray", "local", ["a.mp4"]),
        ("--ray a.mp4", "local", ["a.mp4"]),
        ("--ray rtsp://127.0.0.1:554", "local", ["rtsp://127.0.0.1:554"]),
        ("--ray head:6379 a.mp4", "head:6379", ["a.mp4"]),
        ("--ray auto a.mp4", "auto", ["a.mp4"]),
        ("a.mp4", None, ["a.mp4"]),
    ],
)
def test_the_address_after_ray_may_be_left_out(typed, address, inputs, monkeypatch):
    from typer.main import get_command

    from streamvr.cli.main import app

    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    command = get_command(app).commands["batch"]
    parsed = command.make_context("batch", ["denoise", "-o", "out", *typed.split()]).params
    assert isinstance(command, Command) and (parsed["ray"], list(parsed["inputs"])) == (address, inputs)
