"""What deblocking gains on each codec, and its speed, beside FFmpeg's spp."""

import shutil

import numpy as np

from scripts.benchmarks.harness import Bench
from streamvr import Frame
from tests.restoration.faults import CODINGS, compressed, deblocked
from tests.support import psnr, real_frames, write_video

_FRAMES = 24
_MILDER = {
    "MPEG-2 q6": {"codec": "mpeg2video", "crf": 6, "options": {"g": "15", "bf": "2"}},
    "H.264 CRF 23": {"codec": "h264", "crf": 23, "preset": "medium"},
    "H.264 CRF 16": {"codec": "h264", "crf": 16, "preset": "medium"},
}


def run(bench: Bench) -> None:
    _quality(bench)
    _speed(bench)


def _quality(bench: Bench) -> None:
    clips, rows = [clip[:_FRAMES] for clip in bench.clips().values()], []
    for name, coding in (CODINGS | _MILDER).items():
        scores = []
        for clip in clips:
            frames = compressed(clip, bench.scratch / "coded.mkv", **coding)
            bare = [Frame(frame.planes) for frame in frames]
            results = frames, deblocked(frames), deblocked(frames, lookahead=False), deblocked(bare)
            scores.append([psnr(result, clip) for result in results])
        before, *after = np.transpose(scores)
        gains = (f"{np.mean(each - before):+.2f} ({np.min(each - before):+.2f})" for each in after)
        rows.append([name, float(before.mean()), *gains])
    header = ["Coding", "Decoded", "`deblock`", "Without look-ahead", "From the pixels alone"]
    bench.table("Deblocking: mean luma dB, and the mean gain (worst clip)", header, rows)


def _speed(bench: Bench) -> None:
    clip = real_frames("bigbuckbunny", 60, (1920, 1080))
    long, short = (
        write_video(bench.scratch / f"{count}.mkv", clip[:count], **CODINGS["MPEG-2 q16"])
        for count in (60, 10)
    )
    bench.streamvr("run", "deblock", "-i", short, "-o", "-")  # compiles
    rows = []
    for name, lookahead in ("`deblock`", "true"), ("Without look-ahead", "false"):
        timing = bench.streamvr(
            "run", "deblock", "-i", long, "-o", "-", "--set", f"deblock.lookahead={lookahead}"
        )
        rows.append([name, len(clip) / timing.seconds, f"{timing.peak_megabytes:.0f}"])
    if shutil.which("ffmpeg"):
        timing = bench.timed(["ffmpeg", "-i", short, "-vf", "spp=6:qp=8", "-f", "null", "-"])
        rows.append(["FFmpeg `spp=6`", 10 / timing.seconds, f"{timing.peak_megabytes:.0f}"])
    bench.table("Deblocking 1080p MPEG-2, whole process", ["", "Frames/s", "Peak MB"], rows)
