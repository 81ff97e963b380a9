"""Servers on the loopback address, and ways to wait for what they cause."""

import contextlib
import os
import socket
import subprocess
import time
from functools import cache
from pathlib import Path

import pytest

from tests.support import real_frames, write_video

SYSTEM_PYTHON = "/usr/bin/python3"
PASSWORD = "s3@c#r/et"


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, f"{what} never came about"
        time.sleep(0.02)


@contextlib.contextmanager
def running(graph):
    """The run is drained when the block ends."""
    run = graph.start()
    try:
        yield run
    finally:
        run.stop()
        assert run.wait(20), "the run did not stop"


def wait_for_frames(run, count, node=None):
    """Waits for this many more frames."""

    def frames():
        report = run.report()
        assert report.status == "running", report.errors
        return report.nodes[node].frames if node else report.frames

    target = frames() + count
    wait_until(lambda: frames() >= target, "more frames")


def camera_clip(path, seconds=30, size=None):
    frames = real_frames(count=25, size=size)
    looped = (frames[n % 25].replace(time=n / frames[0].rate) for n in range(25 * seconds))
    return write_video(path, looped, preset="ultrafast", crf=26, options={"g": 25})


@cache
def _has_gstreamer():
    check = "import gi; gi.require_version('GstRtspServer', '1.0')"
    return (
        os.path.exists(SYSTEM_PYTHON)
        and not subprocess.run([SYSTEM_PYTHON, "-c", check], capture_output=True).returncode
    )


class RtspServer:
    def __init__(self, clip, received=os.devnull, password=None):
        if not _has_gstreamer():
            (pytest.fail if os.environ.get("STREAMVR_REQUIRE_ALL") else pytest.skip)(
                "GStreamer's RTSP server is not installed (Debian: python3-gi, gir1.2-gst-rtsp-server-1.0)"
            )
        self.port, self.clip, self.process = free_port(), clip, None
        self._arguments = [received, *(("admin", password) if password else ())]

    def url(self, path="camera", credentials=""):
        return f"rtsp://{credentials}127.0.0.1:{self.port}/{path}"

    def start(self):
        script = Path(__file__).with_name("rtsp_server.py")
        command = [SYSTEM_PYTHON, script, str(self.port), self.clip, *self._arguments]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE)
        assert self.process.stdout.readline() == b"listening\n"
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.process = None

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


@contextlib.contextmanager
def silent_server():
    """Its connections are accepted by the kernel, and then nothing is ever said."""
    with socket.create_server(("127.0.0.1", 0), backlog=64) as server:
        yield server.getsockname()[1]
