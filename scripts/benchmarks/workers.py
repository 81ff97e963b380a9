"""The memory that `serve` takes for each further worker and each further camera. Needs Linux."""

import re
import time
from fractions import Fraction
from pathlib import Path

from scripts.benchmarks.harness import Bench
from tests.cluster.processes import descendants
from tests.live.servers import wait_until
from tests.monitor.support import Client as Monitor
from tests.serve.support import Served
from tests.support import add_noise, real_frames, write_video

RATE, FRAMES, SETTLING_S = 5, 150, 12  # a low rate, so that one core keeps up with two cameras
SIZES = ((640, 360), (1920, 1080))


def run(bench: Bench) -> None:
    rows = []
    for size in SIZES:
        scene = add_noise(real_frames("bigbuckbunny", 10, size), 8)
        frames = (
            scene[n % 10].replace(time=Fraction(n, RATE), duration=None, rate=Fraction(RATE))
            for n in range(FRAMES)
        )
        clip = write_video(bench.scratch / f"{size[1]}.mkv", frames, preset="ultrafast", crf=26)
        one, shared, apart = (_megabytes(bench, clip, *each) for each in ((1, 1), (2, 1), (2, 2)))
        rows.append([f"{size[0]}×{size[1]}", one, shared - one, apart - shared])
    bench.table(
        "Memory of `serve` while it denoises and records, over all its processes (MB)",
        ["pictures", "one camera", "each further camera", "each further worker"],
        rows,
    )


def _megabytes(bench: Bench, clip: Path, cameras: int, workers: int) -> int:
    """Pages that several processes share count once."""
    named = [f"c{number}={clip}" for number in range(cameras)]
    flags = "--record", bench.scratch, "--monitor", 0, "--crf", 24
    threads = {"STREAMVR_THREADS": str(workers)}
    with Served(bench.scratch, *named, *flags, cameras=cameras, env=threads) as served:
        monitor, parent = Monitor(served.monitor_port), served.process.pid
        wait_until(lambda: monitor.json("/healthz")["healthy"])
        time.sleep(SETTLING_S)
        texts = [Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in (parent, *descendants(parent))]
        return round(sum(int(re.findall(r"^Pss: +(\d+)", text, re.M)[0]) for text in texts) * 1024 / 1e6)
