"""The ε-filter: the paper's four-way comparison, what its shortcut saves, and its speed."""

import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from scripts.benchmarks.harness import Bench
from streamvr import Frame, Graph
from streamvr.metrics.reference import r_mae_ifd
from streamvr.node import Context
from streamvr.nodes.epsilon import Epsilon
from tests.support import real_frames, write_video

_WINDOWS: dict[str, dict[str, Any]] = {
    "7×7, ε 30 and 15": {},
    "3×3, ε 15 and 5": {"spatial_window": 3, "spatial_epsilon": 15, "temporal_epsilon": 5},
}
_METHODS: dict[str, dict[str, Any]] = {
    "decoded": {"spatial_window": 1, "temporal_window": 1},
    "spatial": {"temporal_window": 1},
    "motion-compensated": {"temporal_window": 1, "shortcut": True},
    "spatio-temporal": {"shortcut": True},
}


def run(bench: Bench) -> None:
    _four_ways(bench)
    _speed(bench)


def _coded(path: Path, frames: list[Frame], quantiser: int = 16) -> Path:
    options = {"qmin": quantiser, "qmax": quantiser, "g": 15, "bf": 0}
    return write_video(path, frames, codec="mpeg2video", options=options)


def _with_vectors(path: Path) -> list[Frame]:
    """The decoder exports vectors only to a node that needs them: here, one that changes nothing."""
    graph = Graph().add("decode", "decode", url=path)
    graph.add("same", "epsilon", input="decode", shortcut=True, **_METHODS["decoded"])
    return list(graph.frames("same"))


def _filtered(frames: list[Frame], **options: Any) -> tuple[list[Frame], float]:
    """The result, and the percentage of blocks that took the shortcut."""
    context = Context()
    result = list(Epsilon(**options).run(context, iter(frames)))
    return result, float(context.findings.get("reused_percent", 0))


def _scores(frames: list[Frame], truth: list[Frame]) -> tuple[float, float]:
    errors = np.array([a.luma.astype(np.float32) - b.luma for a, b in zip(frames, truth, strict=True)])
    return float(np.square(errors).mean()), float(np.mean(list(map(r_mae_ifd, errors[1:], errors))))


def _four_ways(bench: Bench) -> None:
    clips = bench.clips()
    decoded = [_with_vectors(_coded(bench.scratch / "coded.mkv", clip)) for clip in clips.values()]
    rows = []
    for window, settings in _WINDOWS.items():
        for method, changes in _METHODS.items():
            results, reused = zip(*(_filtered(each, **settings | changes) for each in decoded), strict=True)
            errors, steadiness = zip(*map(_scores, results, clips.values()), strict=True)
            means = (float(np.mean(each)) for each in (errors, steadiness, reused))
            rows.append([window, method, *errors, *means])
    header = [
        "Settings",
        "Method",
        *(f"MSE, {name}" for name in clips),
        "Mean MSE",
        "R_MAE_IFD, dB",
        "Reused, %",
    ]
    bench.table("The ε-filter on MPEG-2 at quantiser 16 (luma)", header, rows)


def _speed(bench: Bench) -> None:
    shot = real_frames("bigbuckbunny", 30, (1920, 1080))
    there_and_back = [frame.replace(time=i / 25) for i, frame in enumerate((shot + shot[::-1]) * 5)]
    path = _coded(bench.scratch / "hd.mkv", there_and_back)
    frames = _with_vectors(_coded(bench.scratch / "shot.mkv", shot))
    count = 4 * len(frames)
    graph = bench.scratch / "epsilon.yaml"
    graph.write_text(
        "version: 1\nnodes:\n  decode: {type: decode, url: '${input}'}\n"
        "  epsilon: {type: epsilon, input: decode}\n"
        "  encode: {type: encode, input: epsilon, url: '-'}\n"
    )
    rows = []
    for window, settings in _WINDOWS.items():
        for shortcut in (False, True):
            options: dict[str, Any] = settings | {"shortcut": shortcut}
            reused = _filtered(frames, **options)[1]
            began, cpu_began = time.perf_counter(), time.process_time()
            deque(Epsilon(**options).run(Context(), iter(frames * 4)), maxlen=0)
            seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
            words = [word for key, value in options.items() for word in ("--set", f"epsilon.{key}={value}")]
            whole = len(there_and_back) / bench.streamvr("run", graph, "-i", path, *words).seconds
            rows.append(
                [
                    window,
                    "on" if shortcut else "off",
                    reused,
                    1000 * cpu_seconds / count,
                    count / seconds,
                    whole,
                ]
            )
    header = [
        "Settings",
        "Shortcut",
        "Reused, %",
        "CPU ms a frame",
        "Node, frames/s",
        "Whole process, frames/s",
    ]
    bench.table("The ε-filter's speed on 1080p MPEG-2, in space and time", header, rows)
