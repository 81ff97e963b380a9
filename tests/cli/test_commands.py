import json
import os
import pty
import subprocess
import sys

import pytest

import streamvr
from tests.support import STREAMVR, add_noise, psnr, read_video, real_frames, run_cli, write_video


@pytest.fixture
def noisy(tmp_path):
    return write_video(tmp_path / "noisy.y4m", add_noise(real_frames(), 12))


def test_restore_cleans_a_file_and_reports(tmp_path, noisy):
    noisy.rename(tmp_path / "-noisy.y4m")
    done = run_cli("restore", "-noisy.y4m", "-clean.mp4", "--report", "r.json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "")
    assert "ms/frame" in done.stderr and "finished: 24 frames" in done.stderr
    assert psnr(read_video(tmp_path / "-clean.mp4"), real_frames()) > 32
    report = json.loads((tmp_path / "r.json").read_text())
    assert (report["status"], report["frames"]) == ("finished", 24)
    assert report["nodes"]["denoise"]["ms_per_frame"] > 0
    assert report["nodes"]["denoise"]["findings"]["sigma"] == pytest.approx(12, rel=0.1)


def test_pipes_carry_y4m(noisy):
    done = run_cli("run", "transcode", "-i", "-", "-o", "-", input=noisy.read_bytes(), text=False)
    assert done.stdout == noisy.read_bytes()


def test_before_and_after(tmp_path, noisy):
    assert run_cli("restore", noisy, tmp_path / "both.y4m", "--compare", "side-by-side").returncode == 0
    both = read_video(tmp_path / "both.y4m")
    left, right = ([f.with_planes([f.luma[:, x : x + 170]]) for f in both] for x in (3, 179))
    truth = [frame.with_planes([frame.luma[:, 3:173]]) for frame in real_frames()]
    assert psnr(right, truth) > psnr(left, truth) + 5


def test_compare_prints_means_and_frames(tmp_path, noisy):
    clean = write_video(tmp_path / "clean.y4m", real_frames())
    scores = json.loads(run_cli("compare", clean, noisy, "--json").stdout)
    assert scores["psnr_y"] == pytest.approx(26.6, abs=0.2) and scores["psnr_v"] == pytest.approx(
        26.5, abs=0.2
    )
    assert scores["frames"] == len(scores["per_frame"]) == 24
    assert len(run_cli("compare", clean, clean, "--per-frame").stdout.splitlines()) == 26


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("restore gone.mp4 out.mp4", 1, "gone.mp4: no such file"),
        ("restore noisy.y4m noisy.y4m --overwrite", 2, "never overwritten"),
        ("restore noisy.y4m out.mp4 --report noisy.y4m --overwrite", 2, "never overwritten"),
        ("restore noisy.y4m out.mp4 --preset quick", 2, "'fast'"),
        ("restore --overwirte noisy.y4m", 2, "no such option: --overwirte"),
        ("run denoise -i noisy.y4m", 2, "give it with -o"),
        ("run denoize", 2, "did you mean 'denoise'"),
        ("nodes scal", 2, "did you mean 'scale'"),
    ],
)
def test_a_wrong_call_gets_one_line(tmp_path, noisy, arguments, status, message):
    done = run_cli(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, 1)
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["noisy.y4m"]


def test_describing():
    assert run_cli("--version").stdout == f"streamvr {streamvr.__version__}\n"
    assert "delay: at most 0 frames" in run_cli("validate", "restore", "-i", "rtsp://127.0.0.1/a").stdout
    assert "preset: auto, live" in run_cli("nodes", "denoise").stdout
    types = json.loads(run_cli("nodes", "--schema").stdout)["properties"]["nodes"]["additionalProperties"][
        "oneOf"
    ]
    assert {"decode", "denoise"} < {each["properties"]["type"]["const"] for each in types}


def test_validate_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "streamvr", "validate", "restore"]
    imported = {
        line.split("|")[-1].strip()
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "streamvr.graph.plan" in imported
    assert not imported & {"av", "numpy", "numba", "cv2", "scipy"}


def test_a_terminal_gets_a_progress_bar(tmp_path, noisy):
    ours, theirs = pty.openpty()
    command = [*STREAMVR, "run", "transcode", "-i", noisy, "-o", tmp_path / "out.mp4"]
    process = subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):
        while True:
            shown += terminal.read(4096)
    assert process.wait() == 0
    assert "━".encode() in shown and b"frames/s" in shown
