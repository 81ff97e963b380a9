"""Mixed-resolution video: quality, quality at equal bytes, and speed."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

import cv2
import numpy as np

from scripts.benchmarks.harness import Bench
from streamvr import Frame, Graph
from streamvr.frame import Colour
from streamvr.metrics.niqe import niqe
from streamvr.node import Context
from streamvr.nodes.rebuild import Rebuild
from streamvr.nodes.reduce import Reduce
from streamvr.restoration.mixedres.sampling import enlarge
from tests.support import psnr, read_video, real_frames, write_video

Clips = dict[str, list[Frame]]


def run(bench: Bench) -> None:
    # Marked as full range, so that MJPEG converts no levels.
    clips = {
        name: [frame.replace(colour=Colour(full_range=True)) for frame in frames[:25]]
        for name, frames in bench.clips().items()
    }
    _quality(bench, clips)
    _equal_bytes(bench, clips)
    _speed(bench)


def _reduced(frames: Iterable[Frame], **options: object) -> list[Frame]:
    return list(Reduce(**options).run(Context(), iter(frames)))


def _rebuilder(**options: object) -> Callable[[list[Frame]], list[Frame]]:
    return lambda mixed: list(Rebuild(**options).run(Context(), iter(mixed)))


def _bicubic(mixed: list[Frame]) -> list[Frame]:
    return [frame.with_planes([enlarge(frame.luma, mixed[0].luma.shape)]) for frame in mixed]


def _detail(frame: Frame) -> float:
    return float(np.abs(cv2.Laplacian(frame.luma, cv2.CV_32F)).mean())


def _quality(bench: Bench, clips: Clips) -> None:
    methods = {
        "bicubic": _bicubic,
        "`homography`": _rebuilder(method="homography"),
        "`auto`, no lookahead": _rebuilder(lookahead=False),
        "`auto`": _rebuilder(),
    }
    rows = []
    for name, method in methods.items():
        scores, gains, pairs = [], [], []
        for frames in clips.values():
            mixed = _reduced(frames)
            rebuilt = [
                (ours, plain, true)
                for ours, plain, true, sent in zip(method(mixed), _bicubic(mixed), frames, mixed, strict=True)
                if sent.is_reduced
            ]
            scores.append(np.mean([psnr([ours], [true]) for ours, _, true in rebuilt]))
            gains += [psnr([ours], [true]) - psnr([plain], [true]) for ours, plain, true in rebuilt]
            pairs += [(ours, true) for ours, _, true in rebuilt[::3]]
        naturalness = np.nanmean([niqe(ours.luma) for ours, _ in pairs])
        detail = np.mean([_detail(ours) / _detail(true) for ours, true in pairs])
        rows.append([name, *scores, np.mean(scores), min(gains), naturalness, f"{detail:.0%}"])
    header = ["Method", *clips, "Mean PSNR", "Least gain on bicubic", "NIQE", "Fine detail kept"]
    bench.table("Rebuilt frames (factor 4, two between key frames, no coding; luma dB)", header, rows)


def _equal_bytes(bench: Bench, clips: Clips) -> None:
    path = bench.scratch / "coded.mkv"

    def point(
        sent: list[Frame], truth: list[Frame], read: Callable[[Path], list[Frame]], **codec: object
    ) -> tuple[float, float]:
        write_video(path, sent, **codec)
        return np.log(path.stat().st_size), psnr(read(path), truth)

    rivals = {"mjpeg": (31, 20, 12, 7, 4, 2), "h264": (44, 36, 28, 21, 14, 6)}
    curves = {
        codec: [
            np.array([point(frames, frames, read_video, codec=codec, crf=crf) for crf in crfs]).T
            for frames in clips.values()
        ]
        for codec, crfs in rivals.items()
    }
    rows = []
    for codec, crf in ("mjpeg", 3), ("mjpeg", 8), ("h264", 23):
        points = [
            point(_reduced(frames), frames, _rebuild_file, codec=codec, crf=crf) for frames in clips.values()
        ]
        bits = [
            8 * np.exp(size) / (len(frames) * frames[0].luma.size)
            for (size, _), frames in zip(points, clips.values(), strict=True)
        ]
        theirs = [
            np.mean([np.interp(size, *curve) for (size, _), curve in zip(points, curves[rival], strict=True)])
            for rival in rivals
        ]
        reachable = all(size >= curve[0, 0] for (size, _), curve in zip(points, curves["mjpeg"], strict=True))
        ours = np.mean([quality for _, quality in points])
        rows.append(
            [
                f"{codec}, crf {crf}",
                np.mean(bits),
                ours,
                theirs[0] if reachable else "never this small",
                theirs[1],
            ]
        )
    header = ["Mixed, stored as", "Bits per pixel", "Mixed", "All-frame MJPEG", "Plain H.264"]
    bench.table("Mixed resolution at equal bytes (all frames; mean luma dB)", header, rows)


def _rebuild_file(path: Path) -> list[Frame]:
    return list(
        Graph().add("decode", "decode", url=path).add("rebuild", "rebuild", input="decode").frames("rebuild")
    )


def _speed(bench: Bench) -> None:
    frames, rows = real_frames("bigbuckbunny", 130), []
    for keys in "fixed", "adaptive":
        wall, cpu = time.perf_counter(), time.process_time()
        _reduced(frames, keys=keys)
        rows.append(
            [
                f"`reduce`, {keys} keys",
                len(frames) / (time.perf_counter() - wall),
                (time.process_time() - cpu) * 1000 / len(frames),
            ]
        )
    for name, count, setting in [
        ("`auto`", 130, "rebuild.method=auto"),
        ("`auto`, no lookahead", 130, "rebuild.lookahead=false"),
        ("`homography`", 31, "rebuild.method=homography"),
    ]:
        path = write_video(bench.scratch / "hd.mkv", _reduced(frames[:count]), codec="mjpeg")
        timing = bench.streamvr("run", "rebuild", "-i", path, "-o", "-", "--set", setting)
        rows.append(
            [
                f"`streamvr run rebuild`, {name}, with start-up",
                count / timing.seconds,
                timing.cpu_seconds * 1000 / count,
            ]
        )
    bench.table("Mixed resolution at 720p", ["Step", "Frames/s", "CPU ms a frame"], rows)
