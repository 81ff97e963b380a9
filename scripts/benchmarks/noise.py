"""The measured noise against the best white sigma set by hand, for each kind of real noise."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from scripts.benchmarks.harness import Bench
from streamvr import Frame
from streamvr.metrics import reference
from streamvr.nodes.denoise import Denoise
from tests.restoration import faults
from tests.support import add_noise

_FRAMES, _WIDTH, _HEIGHT = 24, 256, 192  # a crop keeps the search for the best sigma short
_LADDER = 1.15  # the ratio between the sigmas that are tried


def run(bench: Bench) -> None:
    clips = bench.clips()
    _accuracy(bench, clips)
    cropped = {name: [_crop(frame) for frame in clip[:_FRAMES]] for name, clip in clips.items()}
    _against_hand(bench, dict(list(cropped.items())[:: -(-len(clips) // 3)]))


def _crop(frame: Frame) -> Frame:
    top, left = max(frame.height - _HEIGHT, 0) // 4, max(frame.width - _WIDTH, 0) // 4
    return frame.with_planes(
        plane[top * k :, left * k :][: _HEIGHT // 2 * k, : _WIDTH // 2 * k]
        for plane, k in zip(frame.planes, (2, 1, 1), strict=True)
    )


def _accuracy(bench: Bench, clips: dict[str, list[Frame]]) -> None:
    def read(clip: list[Frame], sigma: float) -> tuple[float, float]:
        findings = faults.filtered(Denoise(least_sigma=100), add_noise(clip[:_FRAMES], sigma))[1].findings
        return findings["sigma"], findings["chroma_sigma"]

    rows = []
    for sigma in 5, 13.6, 30:
        luma, chroma = np.transpose([read(clip, sigma) for clip in clips.values()])
        rows.append([str(sigma), *luma, luma.mean(), chroma.mean()])
    bench.table("The σ measured in white noise", ["True σ", *clips, "Mean", "Chroma, mean"], rows)


def _against_hand(bench: Bench, clips: dict[str, list[Frame]]) -> None:
    camera = partial(faults.through_camera, path=bench.scratch / "camera.mkv")
    cases: dict[str, Callable[..., tuple[list[Frame], list[Frame]]]] = {
        **{f"σ 8 through H.264, CRF {crf}": partial(camera, crf=crf) for crf in (18, 23, 28, 32)},
        "shot noise": faults.shot_noise,
        "coarse grain": faults.coarse_grain,
        "noise that lingers": faults.lingering_noise,
        "chroma blotches (chroma dB)": faults.chroma_blotches,
        "clipped blacks": faults.clipped_blacks,
        "bars and a clock": faults.bars_and_clock,
        "fading light": faults.fading_light,
    }
    presets, rows = ("live", "fast", "best"), []
    for name, case in cases.items():
        pairs, plane = [case(clip) for clip in clips.values()], int(case is faults.chroma_blotches)
        leads = np.array([[_lead(preset, *pair, plane) for pair in pairs] for preset in presets])
        rows.append([name, *(f"{each.mean():+.2f} ({each.min():+.2f})" for each in leads)])
    title = f"Measured noise less the best σ by hand: mean dB over {', '.join(clips)} (worst clip)"
    bench.table(title, ["Noise", *presets], rows)


def _lead(preset: str, noisy: list[Frame], truth: list[Frame], plane: int) -> float:
    def score(sigma: float | str) -> float:
        # One plane is scored, so filtering the others would only take time.
        frames = noisy if plane else [frame.with_planes([frame.luma]) for frame in noisy]
        result, _ = faults.filtered(Denoise(preset=preset, sigma=sigma), frames)
        pairs = zip(result, truth, strict=True)
        return float(np.mean([reference.psnr(a.planes[plane], b.planes[plane], 255) for a, b in pairs]))

    by_hand, rung = cache(lambda rung: score(_LADDER**rung)), 14
    for direction in 1, -1:
        while 0 < rung < 28 and by_hand(rung + direction) > by_hand(rung):
            rung += direction
    return score("auto") - by_hand(rung)
