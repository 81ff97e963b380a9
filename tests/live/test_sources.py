"""Live inputs other than RTSP."""

import contextlib
import functools
import http.server
import signal
import subprocess
import threading
import time
from itertools import islice, pairwise

from streamvr import Graph
from tests.live.servers import running, wait_for_frames, wait_until
from tests.media.files import pictures
from tests.support import STREAMVR, psnr, read_video, real_frames, same_pixels, write_video


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/mjpeg":
            return super().do_GET()
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        self.end_headers()
        with open(f"{self.directory}/a.jpg", "rb") as file, contextlib.suppress(OSError):
            picture = file.read()
            for _ in range(300):
                head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(picture)}\r\n\r\n"
                self.wfile.write(head.encode() + picture + b"\r\n")
                time.sleep(0.1)
        return None

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def web_server(folder):
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=folder)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def first_frames(count, url, **options):
    return list(islice(Graph().add("in", "decode", url=url, **options).frames("in"), count))


def test_mjpeg_over_http_is_timed_by_its_arrival(tmp_path):
    write_video(tmp_path / "a.jpg", real_frames(count=1))
    with web_server(tmp_path) as site:
        frames = first_frames(25, f"{site}/mjpeg")
    assert same_pixels(frames[:1], read_video(tmp_path / "a.jpg"))
    assert frames[-1].time > 1.8  # the camera gives 10 frames/s, where FFmpeg would assume 25


def test_a_recording_by_http_is_read_whole_and_once(tmp_path):
    frames = real_frames(count=30)
    with web_server(tmp_path) as site:
        for name in ("a.mkv", "a.m3u8"):
            write_video(tmp_path / name, frames)
            assert psnr(read_video(f"{site}/{name}"), frames) > 35


def test_live_hls_is_written_and_read(tmp_path, clip):
    graph = Graph().add("camera", "decode", url=clip, realtime=True)
    with (
        web_server(tmp_path) as site,
        running(graph.add("out", "encode", input="camera", url=tmp_path / "a.m3u8")),
    ):
        wait_until(lambda: (tmp_path / "a.m3u8").exists() and "EXTINF" in (tmp_path / "a.m3u8").read_text())
        frames = first_frames(60, f"{site}/a.m3u8")
    assert all(0 < b.time - a.time < 0.5 for a, b in pairwise(frames))
    assert "ENDLIST" in (tmp_path / "a.m3u8").read_text()


def test_a_device_is_live_and_reports_its_format():
    """FFmpeg's test pattern stands in for a local camera."""
    with running(Graph().add("in", "decode", url="testsrc2=size=64x48:rate=30", format="lavfi")) as run:
        wait_for_frames(run, 5)
    assert run.result().nodes["in"].live
    assert run.result().nodes["in"].findings["input"].endswith("64x48 yuv420p at 30 frames/s")


def test_realtime_never_runs_ahead_of_the_clock(clip):
    began = time.monotonic()
    assert all(frame.arrived - began >= frame.time for frame in first_frames(15, clip, realtime=True))


def test_a_signal_ends_a_silent_pipe(tmp_path):
    data = write_video(tmp_path / "in.y4m", real_frames(count=30)).read_bytes()
    command = [*STREAMVR, "run", "transcode", "-i", "-", "-o", tmp_path / "out.mp4"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdin.write(data)
        process.stdin.flush()
        wait_until((tmp_path / "out.partial.mp4").exists)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
    assert len(pictures(tmp_path / "out.mp4")) > 10
