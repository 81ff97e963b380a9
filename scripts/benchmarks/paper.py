"""Komatsu and Saito's experiment: white noise of σ 13.6 on the luma of real clips, with no hint given."""

from itertools import pairwise

import numpy as np

from scripts.benchmarks.harness import Bench
from streamvr import Frame, Graph
from streamvr.metrics import reference
from streamvr.restoration.denoise.paper import coefficient_sigma
from tests.support import add_noise

SIGMA = 13.6
PRESETS = ("paper", "live", "fast", "best")


def run(bench: Bench) -> None:
    clips = {name: [f.with_planes([f.luma]) for f in frames] for name, frames in bench.clips().items()}
    sigmas, scores = [], {}
    for name, clean in clips.items():
        noisy = add_noise(clean, SIGMA)
        actual, estimate = float(np.std(_luma(noisy) - _luma(clean))), coefficient_sigma(_luma(noisy))
        sigmas.append([name, actual, estimate, f"{estimate / actual - 1:+.1%}"])
        results = [noisy, *(_denoised(noisy, preset) for preset in PRESETS)]
        scores[name] = [_scores(_luma(result), _luma(clean)) for result in results]
    scores["mean"] = np.mean(list(scores.values()), axis=0).tolist()

    bench.table("σ from the paper's one coefficient", ["Clip", "Actual", "Estimated", "Error"], sigmas)
    titles = ("PSNR", "R_MAE_IFD", "PSNR of the first and last frame, less that of the middle ones")
    for index, title in enumerate(titles):
        rows = [[name, *(each[index] for each in results)] for name, results in scores.items()]
        bench.table(f"{title} (dB, luma, σ {SIGMA})", ["Clip", "noisy", *PRESETS], rows)


def _denoised(frames: list[Frame], preset: str) -> list[Frame]:
    graph = Graph().feed("noisy", frames).add("denoise", "denoise", input="noisy", preset=preset)
    return list(graph.frames("denoise"))


def _luma(frames: list[Frame]) -> np.ndarray:
    return np.stack([frame.luma for frame in frames]).astype(np.float32)


def _scores(result: np.ndarray, clean: np.ndarray) -> list[float]:
    psnrs = np.array(list(map(reference.psnr, result, clean)))
    steadiness = np.mean([reference.r_mae_ifd(*pair) for pair in pairwise(result - clean)])
    return [float(psnrs.mean()), float(steadiness), float(psnrs[[0, -1]].mean() - psnrs[8:-8].mean())]
