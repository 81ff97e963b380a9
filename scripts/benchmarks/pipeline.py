"""The whole path, from file to file: start-up, speed beside the ffmpeg program, and memory."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from scripts.benchmarks.harness import Bench, Timing
from tests.support import STREAMVR

HD, COUNT = (1920, 1080), 250


def run(bench: Bench) -> None:
    like_a_camera = bench.noisy_video("camera.mp4", HD, COUNT, bitrate="16M", options={"bf": 0, "g": 50})
    start_up(bench, like_a_camera)
    speed(bench, like_a_camera)
    speed(bench, bench.noisy_video("hd.mp4", HD, COUNT, crf=23))
    memory(bench)


def start_up(bench: Bench, source: Path) -> None:
    def first_frame_s(preset: str, **environment: str) -> float:
        began = time.perf_counter()
        command = [*STREAMVR, "restore", source, "-", "--preset", preset]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment
        ) as process:
            assert process.stdout and len(process.stdout.read(1 << 20)) == 1 << 20
            process.kill()
            return time.perf_counter() - began

    rows: list[list[object]] = [
        [f"`{' '.join(words)}`", best(lambda words=words: bench.streamvr(*words)).seconds, ""]
        for words in (["--help"], ["validate", "restore"])
    ]
    for preset in ("live", "fast", "best"):
        cold = first_frame_s(preset, NUMBA_CACHE_DIR=str(bench.scratch / preset))
        warm = min(first_frame_s(preset) for _ in range(3))
        rows.append([f"first 1080p frame of `restore --preset {preset}`", warm, cold])
    bench.table("Start-up", ["", "warm, s", "nothing compiled yet, s"], rows)


def speed(bench: Bench, source: Path) -> None:
    target = bench.scratch / "out.mp4"
    ours = ["--set", "encode.preset=ultrafast", "--set", "encode.crf=23", "--overwrite"]
    theirs = ["-c:v", "libx264", "-preset", "ultrafast", "-crf", "23", "-y", target]
    cases = [
        ("`run transcode`", ["run", "transcode", "-i", source, "-o", target], "null"),
        ("`restore --preset live`", ["restore", source, target, "--preset", "live"], "hqdn3d"),
        ("`restore`", ["restore", source, target], None),
    ]
    rows = []
    for name, arguments, chain in cases:
        timing = best(lambda arguments=arguments: bench.streamvr(*arguments, *ours))
        row: list[object] = [name, COUNT / timing.seconds, f"{timing.peak_megabytes:.0f}", "", "", ""]
        if chain and shutil.which("ffmpeg"):
            peer = best(lambda chain=chain: bench.timed(["ffmpeg", "-i", source, "-vf", chain, *theirs]))
            row[3:] = f"`-vf {chain}`", COUNT / peer.seconds, peer.seconds / timing.seconds
        rows.append(row)
    megabits = source.stat().st_size * 8 / (COUNT / 25) / 1e6
    bench.table(
        f"Noisy 1080p H.264 ({megabits:.0f} Mbit/s, {COUNT} frames) to x264 `ultrafast`, whole process",
        ["streamvr", "frames/s", "peak MB", "ffmpeg", "frames/s", "ratio"],
        rows,
    )


def memory(bench: Bench) -> None:
    files = [bench.noisy_video(f"{count}.mp4", (640, 360), count, crf=23) for count in (200, 2000)]
    rows = []
    for preset in ("live", "fast"):
        arguments = [bench.scratch / "out.mp4", "--preset", preset, "--overwrite"]
        short, long = (bench.streamvr("restore", file, *arguments).peak_megabytes for file in files)
        rows.append([preset, f"{short:.0f}", f"{long:.0f}", f"{long / short - 1:+.1%}"])
    bench.table(
        "Peak memory of `restore` against length, 360p", ["preset", "8 s, MB", "80 s, MB", "change"], rows
    )


def best(measure: Callable[[], Timing]) -> Timing:
    return min((measure() for _ in range(2)), key=lambda timing: timing.seconds)
