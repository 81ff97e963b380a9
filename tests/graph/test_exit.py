"""A program ends cleanly, whatever it has left running."""

import subprocess
import sys

import pytest

from tests.support import real_frames, write_video

START = """
import itertools, threading
import numpy as np
import streamvr
graph = streamvr.Graph().add("decode", "decode", url="in.mp4").add("big", "scale", input="decode", width=640)
endless = streamvr.Graph().feed("grey", itertools.repeat(np.zeros((48, 64), np.uint8)))
"""


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("frames, more = graph.frames('big'), endless.frames('grey'); next(frames), next(more)", 0),
        ("frames = graph.frames('big'); next(frames); raise SystemExit(3)", 3),
        (
            "endless.add('o', 'encode', input='grey', url='out.mp4', pixel_format='yuv420p').start().wait(1)",
            0,
        ),
    ],
)
def test_the_interpreter_exits(tmp_path, ending, status):
    write_video(tmp_path / "in.mp4", real_frames() * 3)
    done = subprocess.run(
        [sys.executable, "-c", START + ending], cwd=tmp_path, capture_output=True, timeout=60
    )
    assert done.returncode == status
    assert all(b"out.mp4 was not finished" in line for line in done.stderr.splitlines())
    assert not (tmp_path / "out.mp4").exists()
