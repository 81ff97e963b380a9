"""Quality against speed, beside the denoisers that are installed. Draws docs/quality-speed.png.

FFmpeg's are used if `ffmpeg` is on the path. VapourSynth's are used if VAPOURSYNTH_PYTHON names a
Python that has vapoursynth, dfttest2, vapoursynth-dfttest2-cpu and vapoursynth-bm3dcpu.
"""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from scripts.benchmarks.harness import Bench
from streamvr import Frame
from tests.support import ROOT, add_noise, psnr, read_video, write_video

SIGMA = 13.6
# Takes a file and a setting; gives the frames, and the seconds that a 4:2:0 video takes.
Denoise = Callable[[Path, object, bool], tuple[list[Frame], float]]


class Contender(NamedTuple):
    family: str
    name: str
    denoise: Denoise
    settings: list[object]
    timed_frames: int


def run(bench: Bench) -> None:
    clips = list(bench.clips().values())
    files = [write_video(bench.scratch / f"{n}.y4m", add_noise(clip, SIGMA)) for n, clip in enumerate(clips)]
    rows, timed = [], {}
    for family, name, denoise, settings, count in contenders(bench):
        scores = [
            max(psnr(denoise(file, setting, True)[0], clip) for setting in settings)
            for file, clip in zip(files, clips, strict=True)
        ]
        timed[count] = timed.get(count) or bench.noisy_video(f"hd{count}.y4m", (1920, 1080), count)
        rows.append(
            (family, name, float(np.mean(scores)), count / denoise(timed[count], settings[0], False)[1])
        )
    title = f"White noise of σ {SIGMA}: peers at their best setting for each clip, streamvr with none"
    bench.table(title, ["", "denoiser", "luma PSNR, dB", "1080p frames/s"], rows)
    plot(rows, ROOT / "docs" / "quality-speed.png")


def contenders(bench: Bench) -> Iterator[Contender]:
    result = bench.scratch / "result.y4m"

    def ours(file: Path, preset: object, keep: bool) -> tuple[list[Frame], float]:
        output = ["-o", result, "--overwrite"] if keep else ["-o", "-"]
        timing = bench.streamvr("run", "denoise", "-i", file, *output, "--set", f"denoise.preset={preset}")
        return read_video(result) if keep else [], timing.seconds

    def ffmpeg(file: Path, chain: object, keep: bool) -> tuple[list[Frame], float]:
        timing = bench.timed(
            ["ffmpeg", "-y", "-i", file, "-vf", chain, "-f", "yuv4mpegpipe", result if keep else "-"]
        )
        return read_video(result) if keep else [], timing.seconds

    def vapoursynth(file: Path, setting: object, _keep: bool) -> tuple[list[Frame], float]:
        """The filtering alone is timed, on luma; chroma would add half as much."""
        stacks = bench.scratch / "in.npy", bench.scratch / "out.npy"
        np.save(stacks[0], [frame.luma for frame in read_video(file)])
        command = [
            os.environ["VAPOURSYNTH_PYTHON"],
            Path(__file__).with_name("_vapoursynth.py"),
            *str(setting).split(),
        ]
        seconds = float(subprocess.run([*command, *stacks], capture_output=True, check=True).stdout)
        return [Frame((luma,)) for luma in np.load(stacks[1])], 1.5 * seconds

    for preset, count in (("live", 200), ("fast", 200), ("best", 48)):
        yield Contender("streamvr", preset, ours, [preset], count)
    if shutil.which("ffmpeg"):
        yield Contender(
            "FFmpeg", "hqdn3d", ffmpeg, [f"hqdn3d={s}:{s}:{1.4 * s}:{1.4 * s}" for s in (20, 30, 40)], 200
        )
        yield Contender("FFmpeg", "nlmeans", ffmpeg, [f"nlmeans=s={s}:p=5:r=9" for s in (7, 9, 11)], 8)
    if os.environ.get("VAPOURSYNTH_PYTHON"):
        yield Contender(
            "VapourSynth", "dfttest2", vapoursynth, [f"dfttest2 {s}" for s in (370, 480, 610)], 24
        )
        yield Contender("VapourSynth", "V-BM3D", vapoursynth, [f"vbm3d {s}" for s in (19, 21, 23)], 8)


def plot(rows: list[tuple[str, str, float, float]], path: Path) -> None:
    colours = {"streamvr": "#0b7285", "FFmpeg": "#868e96", "VapourSynth": "#d9480f"}
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for family, colour in colours.items():
        if points := [row[1:] for row in rows if row[0] == family]:
            axes.scatter([fps for *_, fps in points], [db for _, db, _ in points], 60, colour, label=family)
            for name, db, fps in points:
                axes.annotate(name, (fps, db), (7, 4), textcoords="offset points", color=colour)
    axes.set(xscale="log", xlabel="1080p frames/s on two cores", ylabel=f"luma PSNR at σ {SIGMA}, dB")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.16)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", framealpha=1)
    figure.savefig(path, dpi=110)
