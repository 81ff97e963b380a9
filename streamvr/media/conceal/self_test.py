"""Repairing in the loop relies on behaviour that FFmpeg does not document, so it is tried before use."""

from functools import cache

import av

from streamvr.media.bitstreams import h264_syntax
from streamvr.media.bitstreams.bits import to_payload, unsigned
from streamvr.media.conceal.h264 import decode_now
from streamvr.media.conceal.loop import planes_of

# Baseline profile, order type 2, one reference, two macroblocks side by side.
_SPS = b"\x67\x42\x00\x0a" + to_payload("11" + unsigned(2) + unsigned(1) + "0" + unsigned(1) + "1" + "1100")
_WRITTEN = 77


@cache
def decoder_cooperates() -> bool:
    """Whether it gives a picture at once, flags it if a block is missing, and predicts from what we write."""
    decoder, sps = av.CodecContext.create("h264", "r"), h264_syntax.read_sps(_SPS)
    decoder.thread_count = 1
    try:
        (first,) = decode_now(decoder, [_SPS, *h264_syntax.stand_in(sps, 0, 0, idr=True)])
        planes_of(first)[0][:] = _WRITTEN
        (second,) = decode_now(decoder, h264_syntax.stand_in(sps, 1, 0, idr=False))
    except (av.FFmpegError, ValueError, TypeError):
        return False
    return first.is_corrupt and not second.is_corrupt and bool((planes_of(second)[0] == _WRITTEN).all())
