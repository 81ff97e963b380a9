"""`--monitor`, from the address to the end of the run."""

import importlib.util
import re
import signal
import socket
import subprocess
import threading

import pytest

from streamvr import UsageError
from streamvr.monitor import serving
from streamvr.monitor.address import parse
from tests.live.servers import camera_clip, silent_server
from tests.monitor.support import Client, plain_graph, until, watched
from tests.support import STREAMVR, real_frames, run_cli, write_video


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("8080", ("127.0.0.1", 8080)),
        (":8080", ("127.0.0.1", 8080)),
        ("LocalHost:1", ("127.0.0.1", 1)),
        ("0.0.0.0:80", ("0.0.0.0", 80)),
        ("[::1]:65535", ("::1", 65535)),
    ],
)
def test_an_address_is_loopback_unless_it_names_a_host(address, expected):
    assert parse(address) == expected


@pytest.mark.parametrize(
    "address", ["", "web", "65536", "-1", "80.5", "::1:80", "http://localhost:80", "８０"]
)
def test_a_bad_address_is_explained(address):
    with pytest.raises(UsageError, match=r"takes \[HOST:\]PORT"):
        parse(address)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UsageError, match="monitor extra"), serving("0"):
        pass


def test_a_port_in_use_is_refused_before_anything_is_written(tmp_path):
    clip = write_video(tmp_path / "in.y4m", real_frames(count=2))
    with silent_server() as port:
        result = run_cli("run", "transcode", "-i", clip, "-o", tmp_path / "out.mkv", "--monitor", port)
    assert result.returncode == 2
    assert f"can't listen on 127.0.0.1:{port}: Address already in use" in result.stderr
    assert list(tmp_path.iterdir()) == [clip]


def test_the_command_serves_a_run_and_an_open_connection_does_not_keep_it_alive(tmp_path):
    clip = camera_clip(tmp_path / "in.mkv", size=(64, 48))
    arguments = ["-i", clip, "-o", tmp_path / "out.mkv", "--set", "decode.realtime=true", "--monitor", "0"]
    with subprocess.Popen(
        [*STREAMVR, "run", "transcode", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            announced = next(line for line in process.stderr if line.startswith("monitor"))
            client = Client(int(re.fullmatch(r"monitor: http://127\.0\.0\.1:(\d+)/\n", announced)[1]))
            until(lambda: client.request("/healthz").status == 200)
            assert client.picture("decode", "decode").after.shape == (48, 64, 3)
            with socket.create_connection(("127.0.0.1", client.port)):
                process.send_signal(signal.SIGTERM)
                assert process.wait(15) == 0
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()


def test_closing_leaves_no_thread_and_frees_the_port():
    before = set(threading.enumerate())
    with watched(plain_graph()) as client:
        client.picture("camera", "camera")
    until(lambda: set(threading.enumerate()) <= before, 10)
    with watched(plain_graph(), client.port) as again:
        assert again.request("/").status == 200


def test_wrong_requests_are_answered_with_the_reason():
    graph = plain_graph().add("small", "scale", input="camera", width=32, height=32)
    expected = {
        "/nothing": 404,
        "/page/../routes.py": 404,
        "/page/state?seen=soon": 400,
        "/page/picture": 400,
        "/page/picture?before=0&after=7": 404,
        "/page/picture?before=1&after=0": 400,
        "/page/strength": 405,
    }
    with watched(graph) as client:
        assert {path: client.request(path).status for path in expected} == expected
        assert client.request("/metrics", method="POST").status == 405
        assert client.request("/healthz", method="HEAD").status == 200
