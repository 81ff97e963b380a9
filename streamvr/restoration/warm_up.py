"""Compiling a node's kernels before its first frame."""

import threading

import numpy as np

from streamvr.frame import Frame, Quantisers
from streamvr.node import Context, Node

_warm: set[tuple[str, bool]] = set()
_turn = threading.Lock()


def warm_up(node: Node, live: bool) -> None:
    """Once for all cameras of a process that have the same options."""
    with _turn:
        if (repr(node), live) not in _warm:
            _run_briefly(node, live)
            _warm.add((repr(node), live))


def _run_briefly(node: Node, live: bool) -> None:
    """On a few small frames: noisy ones, then coarsely coded ones. Dark ones take other kernels."""
    noise = np.random.default_rng(0).integers(96, 160, (6, 64, 64), np.uint8)
    coarse = Quantisers("mpeg4", np.full((4, 4), 32, np.float32))
    padded = np.full((64, 96), 128, np.uint8)[:, :64]  # as a decoder may leave its rows
    for frames in (
        [Frame((plane, plane[::2, ::2], plane[1::2, 1::2])) for plane in noise],
        [Frame((padded,), quantisers=coarse)] * len(noise),
    ):
        dark = [frame.with_planes([frame.luma // 4, *frame.planes[1:]]) for frame in frames]
        for each in (frames, dark) if getattr(node, "brighten", False) else (frames,):
            list(node.run(Context(live=live, controls={"strength": 1.0}), iter(each)) or ())
