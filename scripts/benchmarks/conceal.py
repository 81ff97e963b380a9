"""Concealment against FFmpeg's, what a repair takes, and what a clean stream pays."""

import random
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import av
import numpy as np

from scripts.benchmarks.harness import Bench
from streamvr import Frame
from streamvr.media.output.damage import drop_slices
from streamvr.node import Context
from streamvr.restoration.conceal import methods
from streamvr.restoration.conceal.damaged import Damaged, Reference
from tests.media.conceal import network
from tests.media.conceal.streams import decode, encode, make_decoder, scores
from tests.support import ROOT, read_video, real_frames

CASES = {
    "H.264": ("h264", {"slices": 1, "more": "slice-max-size=1200", "bitrate": "800k"}),
    "H.264 with B-frames": ("h264", {"slices": 6, "b_frames": 2, "bitrate": "800k"}),
    "HEVC": ("hevc", {"slices": 4, "bitrate": "600k"}),
    "MPEG-2 with B-frames": ("mpeg2", {"b_frames": 2}),
}
CONFORMANCE = ("BA1_FT_C.264", "BA_MW_D.264", "CVFC1_Sony_C.jsv", "SVA_CL1_E.264")


def run(bench: Bench) -> None:
    clips = bench.clips()
    _lost_slices(bench, clips)
    _lossy_link(bench, max(clips.values(), key=lambda frames: frames[0].nbytes))
    frames = real_frames("bigbuckbunny", 24, start=20)
    _repair_times(bench, frames)
    _clean_cost(bench, frames)


def _lost_slices(bench: Bench, clips: dict[str, list[Frame]]) -> None:
    rows, damaged = [], bench.scratch / "damaged.mkv"
    for number, (case, (codec, settings)) in enumerate(CASES.items()):
        found = []
        for name, frames in clips.items():
            path, chance = bench.scratch / f"{name}{number}.mkv", random.Random(1)
            intact = decode(encode(path, frames, codec, group=30, **settings), None)
            drop_slices(path, damaged, lambda picture, _, draw=chance.random: picture > 0 and draw() < 0.05)
            decodings = [decode(damaged, method) for method in (None, "paper", "auto")]
            planes = np.array([[scores(each, intact, plane) for plane in range(3)] for each in decodings])
            found.append(planes[..., planes[0, 0] < 60].mean(axis=2))
        luma, chroma = np.array(found)[..., 0], np.array(found)[..., 1:].mean(axis=(0, 2))
        gains = luma[:, 2] - luma[:, 0]
        rows.append(
            [
                case,
                *luma.mean(axis=0),
                *(f"{x:+.2f}" for x in (gains.mean(), gains.min(), chroma[2] - chroma[0])),
            ]
        )
    header = ["Stream", "FFmpeg", "`paper`", "`auto`", "Gain", "Least gain of a clip", "Gain in colour"]
    bench.table(
        "5% of slices lost: PSNR (dB) against the intact stream, on the frames that the loss reaches",
        header,
        rows,
    )


def _lossy_link(bench: Bench, frames: list[Frame]) -> None:
    rows = []
    for codec in ("h264", "hevc"):
        path = encode(bench.scratch / f"{codec}.ts", frames, codec, group=24, slices=1, bitrate="900k")
        intact, (sent, name), found = read_video(path), network.datagrams(path), []
        for seed in range(3):
            kept = network.surviving(sent, 0.02, seed)
            both = np.array(
                [
                    network.scores(network.receive(bench.scratch, kept, name, on), intact)
                    for on in (False, True)
                ]
            )
            found.append(both[:, both[0] < 60])
        without, concealed = np.hstack(found).mean(axis=1)
        rows.append(
            [{"h264": "H.264", "hevc": "HEVC"}[codec], without, concealed, f"{concealed - without:+.2f}"]
        )
    title = "RTP over UDP with 2% of packets lost, one fragmented slice in each picture: PSNR (dB)"
    bench.table(title, ["Stream", "Without `conceal`", "With it", "Gain"], rows)


def _repair_times(bench: Bench, frames: list[Frame]) -> None:
    references = [Reference(frames[-2].planes, -1), Reference(frames[-3].planes, -2)]
    rows = []
    for label, method, intra, spans in [
        ("128×16, intra", "paper", True, [(1640, 8)]),
        ("128×16, predicted", "paper", False, [(1640, 8)]),
        ("128×16", "auto", False, [(1640, 8)]),
        ("5% in one slice", "auto", False, [(1630, 180)]),
        ("5% in three slices", "auto", False, [(500, 60), (1630, 60), (2500, 60)]),
        ("the whole picture", "auto", False, [(0, 3600)]),
    ]:
        lost = np.zeros((45, 80), bool)
        for start, length in spans:
            lost.flat[start : start + length] = True
        damaged = Damaged(tuple(plane.copy() for plane in frames[-1].planes), 8, lost, references, intra)
        rows.append(
            [
                label,
                f"`{method}`",
                1000 * min(_seconds(partial(methods.repair, method, damaged)) for _ in range(8)),
            ]
        )
    bench.table("Time to repair a 720p picture", ["Hole", "Method", "ms"], rows)


def _clean_cost(bench: Bench, frames: list[Frame]) -> None:
    streams = {
        f"{case}, 720p": encode(
            bench.scratch / f"clean{number}.mkv", frames, codec, group=30, **settings | {"bitrate": "3M"}
        )
        for number, (case, (codec, settings)) in enumerate(CASES.items())
    }
    folder = ROOT.parent / "shared" / "slices"
    streams |= {
        f"conformance stream {name}": folder / name for name in CONFORMANCE if (folder / name).exists()
    }
    rows = []
    for label, path in streams.items():
        plain, ours = np.min(
            [[_decoding_ms(path, method) for method in (None, "auto")] for _ in range(9)], axis=0
        )
        rows.append([label, f"{plain:.3f}", f"{ours:.3f}", f"{ours / plain - 1:+.0%}"])
    bench.table(
        "Decoding a clean stream on one thread: ms for each frame",
        ["Stream", "Plain", "`conceal`", "Cost"],
        rows,
    )


def _decoding_ms(path: Path, method: str | None) -> float:
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        packets = [packet for packet in container.demux(stream) if packet.size]
        decoder = make_decoder(stream, Context(live=True), method)
        seconds = _seconds(lambda: sum(1 for packet in [*packets, None] for _ in decoder.decode(packet)))
    return 1000 * seconds / len(packets)


def _seconds(work: Callable[[], object]) -> float:
    """Of this thread's CPU time, which other programs disturb least."""
    began = time.thread_time()
    work()
    return time.thread_time() - began
