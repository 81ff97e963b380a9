"""Real streams, losses in them, and what the decoders make of those."""

from functools import partial
from typing import NamedTuple

import av
import numpy as np

from streamvr import Frame
from streamvr.media.bitstreams import h264_syntax, hevc_syntax, units
from streamvr.media.conceal.decoder import ConcealingDecoder
from streamvr.media.conceal.install import LOOPS
from streamvr.media.input.decoder import PlainDecoder
from streamvr.metrics.reference import psnr
from streamvr.node import Context
from streamvr.restoration.conceal import methods
from tests.support import write_video


def encode(path, frames, codec, b_frames=0, group=10, slices=3, more="", **options):
    """A regular stream, the same on every machine. `more` has parameters for x264 or x265."""
    raw = {"g": group, "bf": b_frames, "threads": 1}
    common = f"slices={slices}:scenecut=0:b-adapt=0:{more}".strip(":")
    if codec == "h264":
        raw["x264-params"] = common
    elif codec == "hevc":
        raw["x265-params"] = f"ctu=32:frame-threads=1:pools=1:{common}"
    else:
        raw |= {"sc_threshold": 10**9, **options.pop("options", {})}
    quality = {} if {"lossless", "bitrate"} & options.keys() else {"crf": 4 if codec == "mpeg2" else 24}
    return write_video(path, frames, codec=codec, options=raw, **quality | options)


class Decoding(NamedTuple):
    frames: list[Frame]
    stamps: list[int | None]
    packets_read: list[int]  # when each frame came out
    counts: dict[str, int]


def decode(path, method="auto", wanted=()):
    """With the concealing decoder, or with FFmpeg's concealment on one thread where `method` is None."""
    context, found = Context(live=method is None, wanted=frozenset(wanted)), []
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        decoder = make_decoder(stream, context, method)
        for index, packet in enumerate([*(each for each in container.demux(stream) if each.size), None]):
            found += [(*decoded, index) for decoded in decoder.decode(packet)]
    return Decoding(*map(list, zip(*found, strict=True) if found else ([], [], [])), dict(+context.counts))


def make_decoder(stream, context, method):
    if method is None:
        return PlainDecoder(stream, context)
    loop = LOOPS[stream.codec_context.name]
    return ConcealingDecoder(stream, context, context, loop, partial(methods.repair, method))


def scores(decoding, intact, plane=0):
    """PSNR at each of the intact stream's times, capped at 60. A missing frame repeats the one before."""
    by_stamp, shown, found = dict(zip(decoding.stamps, decoding.frames, strict=True)), decoding.frames[0], []
    for stamp, truth in zip(intact.stamps, intact.frames, strict=True):
        shown = next((by_stamp[near] for near in (stamp, stamp - 1, stamp + 1) if near in by_stamp), shown)
        found.append(min(psnr(shown.planes[plane], truth.planes[plane], truth.peak), 60))
    return np.array(found)


def blocks_of_slices(path):
    """For each picture in decoding order: its pts, and the number of each 16×16 block's slice."""
    found = []
    with av.open(str(path)) as container:
        codec = container.streams.video[0].codec_context
        rows, columns = np.indices((-(-codec.height // 16), -(-codec.width // 16)))
        syntax = {"h264": h264_syntax, "hevc": hevc_syntax}.get(codec.name)
        length_size, known = units.read_extradata(codec.name, codec.extradata) if syntax else (0, [])
        parameters = syntax and syntax.Parameters()
        for packet in (each for each in container.demux(video=0) if each.size):
            if not syntax:  # FFmpeg's MPEG-2 has one slice in each row
                found.append((packet.pts, rows))
                continue
            parts = known + units.split(bytes(packet), length_size)
            for unit in parts:
                parameters.see(unit)
            slices = [parameters.read_slice(unit) for unit in parts if syntax.is_slice(unit)]
            sps = slices[0].sps
            if codec.name == "hevc":
                address = rows * 16 // sps.tree_size * sps.grid[1] + columns * 16 // sps.tree_size
            elif sps.paired:
                address = rows // 2 * 2 * sps.columns + 2 * columns
            else:
                address = rows * sps.columns + columns
            found.append((packet.pts, np.searchsorted([each[0] for each in slices], address, "right") - 1))
    return found
