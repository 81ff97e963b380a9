"""Finding the lost macroblocks of an H.264 or MPEG-2 picture that FFmpeg has flagged as damaged.

Two new decoders get a grey reference and then the picture. One conceals, and the other leaves lost
blocks as they were allocated, all zeros. They differ exactly where FFmpeg had nothing that it trusted.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import av
import numpy as np

from streamvr import limits
from streamvr.media.conceal.loop import planes_of
from streamvr.restoration.conceal.damaged import BLOCK

_DISTRUSTED = 50  # blocks that FFmpeg discards before the point where it finds a slice broken

# Gives packets to a decoder, and returns their pictures at once.
Decode = Callable[[Any, list[bytes]], list[av.VideoFrame]]


def lost_blocks(
    codec: str, decode: Decode, references: list[list[bytes]], picture: list[bytes], paired: bool = False
) -> np.ndarray | None:
    """None if it can't be told. `paired` macroblocks are sent two rows at a time."""
    try:
        bare, concealed = (_luma(codec, decode, references, picture, ec) for ec in ("0", "favor_inter"))
    except (av.FFmpegError, IndexError):
        return None
    if bare.shape != concealed.shape:
        return None
    differs = bare != concealed
    if (np.array(differs.shape) % BLOCK).any():
        differs = np.pad(differs, [(0, -size % BLOCK) for size in differs.shape])
    words = differs.view(np.uint64).reshape(len(differs) // BLOCK, BLOCK, -1)
    lost = np.bitwise_or.reduce(words, axis=1).reshape(len(words), -1, BLOCK // 8).any(axis=2)
    blank = bare[::BLOCK, ::BLOCK] == 0
    _join_discarded(lost, lost & ~blank, 1 + (paired and len(lost) % 2 == 0))
    return lost


def _luma(
    codec: str, decode: Decode, references: list[list[bytes]], picture: list[bytes], ec: str
) -> np.ndarray:
    decoder = av.CodecContext.create(codec, "r")
    decoder.thread_count = 1
    decoder.options = {"ec": ec, "flags2": "+showall", "skip_loop_filter": "all", "apply_cropping": "0"}
    decoder.options["max_pixels"] = str(limits.PICTURE_PIXELS)
    held = []  # so that the picture gets new memory
    for reference in references:
        held.append(decode(decoder, reference)[-1])
        planes_of(held[-1])[0][:] = 1 << held[-1].format.components[0].bits - 1
    return planes_of(decode(decoder, picture)[-1])[0]


def _join_discarded(lost: np.ndarray, discarded: np.ndarray, rows_at_once: int) -> None:
    """Discarded blocks without a residual look alike in both decoders, but lie between ones that differ."""
    rows, columns = lost.shape
    sent = np.arange(lost.size).reshape(rows // rows_at_once, rows_at_once, columns).swapaxes(1, 2).ravel()
    found = np.flatnonzero(lost.flat[sent])
    for start, end in pairwise(found.tolist()):
        if 1 < end - start <= _DISTRUSTED and discarded.flat[sent[start]]:
            lost.flat[sent[start:end]] = True
