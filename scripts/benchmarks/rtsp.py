"""A 720p camera through `restore`: drops, delay, and how a recording ends. Needs GStreamer's RTSP server."""

import json
import signal
import subprocess
import time
from pathlib import Path

from scripts.benchmarks.harness import Bench
from tests.live.servers import RtspServer, wait_until
from tests.media.files import pictures
from tests.support import STREAMVR


def run(bench: Bench) -> None:
    camera_like = {"bitrate": "4M", "options": {"g": 50, "bf": 0}}
    clip = bench.noisy_video("camera.mkv", (1280, 720), 1000, **camera_like)
    with RtspServer(clip) as camera:
        report = bench.scratch / "report.json"
        _, stop_s = record(camera, bench.scratch / "a.mp4", 30, signal.SIGINT, "--report", report)
        nodes = json.loads(report.read_text())["nodes"]
        ran_s, _ = record(camera, bench.scratch / "b.mp4", 5, signal.SIGKILL)
        _, silent_stop_s = record(camera, bench.scratch / "c.mp4", 3, signal.SIGTERM, silence=True)
    delay = nodes["encode"]["delay_ms"]
    rows = [
        ["frames recorded", nodes["encode"]["frames"]],
        ["frames dropped", sum(node["dropped"] for node in nodes.values())],
        [
            "from a packet's arrival to its encoded frame, ms",
            f"{delay['p50']}, and {delay['p95']} at the 95th percentile",
        ],
        ["from SIGINT to exit, s", stop_s],
        ["from SIGTERM to exit while the camera is silent, s", silent_stop_s],
        ["lost at SIGKILL, s", max(0.0, ran_s - len(pictures(bench.scratch / "b.mp4")) / 25)],
    ]
    bench.table(
        "Noisy 720p at 25 frames/s, from RTSP through `restore` to MP4, for 30 s", ["", "measured"], rows
    )


def record(
    camera: RtspServer, target: Path, seconds: float, stop: int, *options: object, silence: bool = False
) -> tuple[float, float]:
    """How long the camera had been playing at the signal, and how long the exit took."""
    process = subprocess.Popen(
        [*STREAMVR, "restore", camera.url(), target, *options], stderr=subprocess.DEVNULL
    )
    wait_until(target.exists)
    began = time.perf_counter() - 0.5  # the stream is probed for this long before the file is made
    time.sleep(seconds)
    if silence:
        camera.process.send_signal(signal.SIGSTOP)
        time.sleep(1)
    signalled = time.perf_counter()
    process.send_signal(stop)
    process.wait()
    return signalled - began, time.perf_counter() - signalled
