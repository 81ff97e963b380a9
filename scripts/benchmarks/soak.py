"""200 reboots of an RTSP camera, while one process records it. Needs Linux and GStreamer's RTSP server."""

import os
import signal
import subprocess
from pathlib import Path

from scripts.benchmarks.harness import Bench
from tests.live.servers import RtspServer, camera_clip, wait_until
from tests.support import STREAMVR

MARKS = (10, 50, 100, 150, 200)


def run(bench: Bench) -> None:
    camera, target = (
        RtspServer(camera_clip(bench.scratch / "clip.mkv", size=(640, 360))),
        bench.scratch / "night.mp4",
    )
    rows = []
    with (
        camera,
        subprocess.Popen(
            [*STREAMVR, "restore", camera.url(), target], stderr=subprocess.PIPE, text=True
        ) as process,
    ):
        try:
            wait_until(target.exists)
            for reboot in range(1, MARKS[-1] + 1):
                camera.kill()
                camera.start()
                assert process.stderr and any("is back" in line for line in process.stderr)
                if reboot in MARKS:
                    rows.append([reboot, *resources(Path(f"/proc/{process.pid}"))])
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()
    bench.table(
        "`restore` over 200 reconnections, 360p",
        ["reconnections", "resident MB", "threads", "open files"],
        rows,
    )


def resources(process: Path) -> list[object]:
    pages = int((process / "statm").read_text().split()[1])
    return [
        f"{pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.0f}",
        *(len(os.listdir(process / name)) for name in ("task", "fd")),
    ]
