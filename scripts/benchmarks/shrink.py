"""`--shrink` beside plain x264 and x265: a long, nearly idle recording, and a folder of short segments."""

import shutil
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np

from scripts.benchmarks._filming import filmed, staged
from scripts.benchmarks.harness import Bench
from streamvr import Frame, Graph
from streamvr.metrics.reference import psnr

SIZE, RATE, SIGMA = (640, 360), 10, 3
MINUTES, VISITS_S, VISIT_S = 10, (65, 280, 470), 10
SEGMENTS, SEGMENT_S = 12, 10
CAMERA = {"preset": "superfast", "crf": 23, "options": {"bf": 0, "g": 2 * RATE, "sc_threshold": 0}}
PEERS = {"x264": "libx264", "x265": "libx265 -x265-params log-level=none"}
HEADER = ["", "size", "luma dB gained", "processor seconds"]


def run(bench: Bench) -> None:
    recording = filmed(bench.scratch / "recording.mp4", _scene(), SIGMA, CAMERA)
    whole, folder = bench.scratch / "whole", bench.scratch / "segments"
    whole.mkdir(), folder.mkdir()
    cutting = f"-t {SEGMENTS * SEGMENT_S} -c copy -f segment -segment_time {SEGMENT_S} -reset_timestamps 1"
    bench.timed(["ffmpeg", "-i", recording, *cutting.split(), folder / "%02d.mp4"])
    recording.rename(whole / recording.name)
    bench.table(f"{MINUTES} minutes, idle but for {len(VISITS_S)} visitors", HEADER, _rows(bench, whole))
    bench.table(f"{SEGMENTS} segments of {SEGMENT_S} s, with one visitor", HEADER, _rows(bench, folder))


def _scene() -> Iterator[Frame]:
    visit = list(staged(SIZE, VISIT_S * RATE))
    empty = visit[0].with_planes(
        [np.median([each.luma for each in visit[::20]], 0).astype(np.uint8), *visit[0].planes[1:]]
    )
    for number in range(MINUTES * 60 * RATE):
        steps = (number - start * RATE for start in VISITS_S)
        frame = next((visit[step] for step in steps if 0 <= step < len(visit)), empty)
        yield frame.replace(time=Fraction(number, RATE), rate=Fraction(RATE))


def _rows(bench: Bench, folder: Path) -> Iterator[list[object]]:
    before, results = _figures(folder), bench.scratch / "results"

    def row(name: str, seconds: float) -> list[object]:
        size, quality = _figures(results)
        shutil.rmtree(results)
        return [name, f"{size / before[0]:.3f}", quality - before[1], round(seconds)]

    yield row("`--shrink`", bench.streamvr("batch", "restore", folder, "-o", results, "--shrink").cpu_seconds)
    for name, encoder in PEERS.items():
        results.mkdir()
        options = f"-c:v {encoder} -preset veryfast -tune psnr -g {60 * RATE} -crf 26".split()
        runs = [
            bench.timed(["ffmpeg", "-i", path, *options, results / path.name]) for path in folder.iterdir()
        ]
        yield row(f"{name} `veryfast`, CRF 26", sum(each.cpu_seconds for each in runs))


def _figures(folder: Path) -> tuple[int, float]:
    """The bytes of its videos, and their PSNR against the scene."""
    paths = sorted(folder.glob("*.mp4"))
    frames = (frame for path in paths for frame in Graph().add("in", "decode", url=path).frames("in"))
    pairs = islice(zip(frames, _scene(), strict=False), 0, None, 7)
    return sum(path.stat().st_size for path in paths), float(
        np.mean([psnr(a.luma, b.luma, 255) for a, b in pairs])
    )
