"""`restore` on noise, compression and loss together, beside FFmpeg's filters tuned against the truth."""

import shutil
import subprocess
from pathlib import Path

import numpy as np

from scripts.benchmarks.harness import Bench
from streamvr import Frame, Graph
from streamvr.metrics import reference
from tests.support import psnr, read_video

_FRAMES = 30
_DAMAGE = {"sigma": 8, "crf": 23, "loss": 0.03}
_CHAINS = [
    *(f"hqdn3d={level}:0:{1.4 * level}:0" for level in (9, 14)),
    *(f"fftdnoiz=sigma={level}:prev=1:next=1:block=16:planes=1" for level in (8, 12, 16)),
    *(f"nlmeans=s={level}:p=5:r=7" for level in (5, 7)),
    *(f"spp=4:qp={level}" for level in (8, 11)),
    *(f"atadenoise=0a=0.08:0b=0.16:p=1,spp=4:qp={level}" for level in (5, 8)),
    "hqdn3d=0.1:0:12:0,spp=4:qp=6",
    "fftdnoiz=sigma=8:prev=1:next=1:block=16:planes=1,spp=4:qp=4",
    "fftdnoiz=sigma=10:prev=1:next=1:block=16:planes=1,hqdn3d=1:0:6:0",
]


def run(bench: Bench) -> None:
    clips = {name: clip[:_FRAMES] for name, clip in bench.clips().items()}
    damaged, output = bench.scratch / "damaged.mkv", bench.scratch / "restored.y4m"
    scores: dict[str, list[float]] = {}
    for seed, clip in enumerate(clips.values()):
        graph = (
            Graph()
            .feed("clean", clip)
            .add("damage", "damage", input="clean", url=damaged, seed=seed, **_DAMAGE)
        )
        graph.run(overwrite=True)
        found = {}
        if shutil.which("ffmpeg"):
            found["FFmpeg's decoder"] = _ffmpeg(damaged, "null", clip)
            found[f"Best of {len(_CHAINS)} FFmpeg chains"] = max(
                _ffmpeg(damaged, each, clip) for each in _CHAINS
            )
        for preset in "live", "fast", "auto":
            settings = {"denoise.preset": preset}
            Graph.load("restore", input=damaged, output=output, settings=settings).run(overwrite=True)
            found[f"`restore --preset {preset}`"] = psnr(read_video(output), clip)
        for name, score in found.items():
            scores.setdefault(name, []).append(score)
    title = "Noise of σ {sigma}, H.264 at CRF {crf} and {loss:.0%} of slices lost (luma dB)".format(**_DAMAGE)
    bench.table(
        title, ["", *clips, "Mean"], [[name, *each, float(np.mean(each))] for name, each in scores.items()]
    )


def _ffmpeg(path: Path, chain: str, truth: list[Frame]) -> float:
    """One thread, as FFmpeg conceals lost slices only then."""
    command = ["ffmpeg", "-v", "quiet", "-threads", "1", "-i", str(path), "-vf", f"{chain},extractplanes=y"]
    output = ["-fps_mode", "passthrough", "-f", "rawvideo", "-"]
    raw = subprocess.run([*command, *output], capture_output=True, check=True).stdout
    lumas = np.frombuffer(raw, np.uint8).reshape(-1, *truth[0].luma.shape)
    return float(np.mean([reference.psnr(a, b.luma, 255) for a, b in zip(lumas, truth, strict=True)]))
