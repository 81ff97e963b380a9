"""Compiling a node's kernels before its first frame."""

import numpy as np

from streamvr.frame import Frame, Quantisers
from streamvr.node import Context, Node


def warm_up(node: Node, live: bool) -> None:
    """Run it on a few small frames: noisy ones, then coarsely coded ones."""
    noise = np.random.default_rng(0).integers(96, 160, (6, 64, 64), np.uint8)
    coarse = Quantisers("mpeg4", np.full((4, 4), 32, np.float32))
    for frames in (
        [Frame((plane,)) for plane in noise],
        [Frame((np.full_like(plane, 128),), quantisers=coarse) for plane in noise],
    ):
        list(node.run(Context(live=live, controls={"strength": 1.0}), iter(frames)) or ())
