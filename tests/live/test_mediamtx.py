"""The real MediaMTX: as a target for publishing, as a source, and as a reader of `serve`."""

import contextlib
import json
import os
import shutil
import subprocess
import urllib.request

import pytest

from streamvr import Graph
from tests.live.servers import free_port, running, wait_for_frames, wait_until
from tests.media.copying.support import decoded, filmed
from tests.serve.support import Served, in_order, number_of, numbered, played

PROGRAM = shutil.which(os.environ.get("MEDIAMTX", "mediamtx"))
pytestmark = pytest.mark.skipif(not PROGRAM, reason="MediaMTX is not installed (conda-forge has it)")


@contextlib.contextmanager
def mediamtx(folder, **path):
    """The RTSP and HLS addresses of its one path, and a way to read its log."""
    rtsp, hls, log = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}", folder / "mediamtx.log"
    settings = dict.fromkeys(("rtmp", "webrtc", "srt", "api", "metrics", "pprof", "playback"), False)
    settings |= {"rtspAddress": rtsp, "rtspTransports": ["tcp"], "hlsAddress": hls, "paths": {"porch": path}}
    settings |= {"hlsAlwaysRemux": True, "hlsVariant": "fmp4", "hlsSegmentCount": 3, "readTimeout": "60s"}
    (folder / "mediamtx.yml").write_text(json.dumps(settings))
    with (
        log.open("w") as file,
        subprocess.Popen([PROGRAM, "mediamtx.yml"], cwd=folder, stdout=file) as process,
    ):
        try:
            wait_until(lambda: "[HLS]" in log.read_text(), "MediaMTX")
            yield f"rtsp://{rtsp}/porch", f"http://{hls}/porch/index.m3u8", log.read_text
        finally:
            process.kill()


def with_b_frames(folder, codec, group):
    return filmed(folder / "in.mp4", map(numbered, range(1500)), codec, 3, group, preset="ultrafast")


def test_what_is_published_to_it_comes_back_and_is_copied_with_its_b_frames(tmp_path):
    source = with_b_frames(tmp_path, "h264", 10)
    with mediamtx(tmp_path) as (url, _, log):
        graph = Graph().add("file", "decode", url=source, realtime=True)
        with running(graph.add("publish", "encode", input="file", url=url, codec="copy", timeout_s=60)):
            wait_until(lambda: "is publishing" in log(), "publishing")
            graph = Graph().add("camera", "decode", url=url)
            graph.add("record", "encode", input="camera", url=tmp_path / "out.mp4", follow_input=True)
            with running(graph) as run:
                wait_for_frames(run, 30)
    assert run.result().nodes["record"].findings["video"] == "copied"
    assert in_order([number_of(samples) for _, samples in decoded(tmp_path / "out.mp4")][:25])


def test_it_joins_a_served_camera_between_key_frames_and_makes_hls_of_it(tmp_path):
    source = with_b_frames(tmp_path, "hevc", 25)
    with Served(tmp_path, f"porch={source}", "--codec", "copy") as served:
        played(served.urls["porch"], 15)
        with mediamtx(tmp_path, source=served.urls["porch"], rtspTransport="tcp") as (url, playlist, log):
            wait_until(lambda: "converting into HLS" in log(), "HLS")
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                playlist, timeout=60
            ) as answer:
                assert b"hvc1" in answer.read()
            assert in_order(played(url, 40)[-20:])
            assert "error" not in log()
