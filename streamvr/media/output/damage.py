"""Damaging video on purpose, as a camera's sensor, its encoder and a network would."""

import os
import random
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain

import av
import numpy as np

from streamvr.frame import Frame
from streamvr.media.base.pyav import copy_of, writing
from streamvr.media.bitstreams import h264_syntax, hevc_syntax, mpeg2_syntax, units
from streamvr.media.output.safe_file import SafeFile
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.writing import write_frames
from streamvr.node import Context

_IS_SLICE = {"h264": h264_syntax.is_slice, "hevc": hevc_syntax.is_slice, "mpeg2video": mpeg2_syntax.is_slice}
_SLICES = 8
_TREE = 64


def add_noise(frames: Iterator[Frame], sigma: float, seed: int) -> Iterator[Frame]:
    chance = np.random.default_rng(seed)
    for frame in frames:
        scale = np.float32(sigma * 2 ** (frame.depth - 8))
        noisy = (plane + chance.standard_normal(plane.shape, np.float32) * scale for plane in frame.planes)
        yield frame.with_planes(
            np.rint(plane).clip(0, frame.peak).astype(frame.luma.dtype) for plane in noisy
        )


def write_with_loss(
    frames: Iterator[Frame], path: str, codec: str, crf: float, loss: float, seed: int, context: Context
) -> None:
    """The whole file is encoded first, and then copied without a share `loss` of its slices."""
    if (first := next(frames, None)) is None:
        return
    # A fixed number of threads, or the result would depend on the machine.
    options = {"g": "30", "bf": "0", "threads": "2" if codec == "h264" else "1"}
    if codec == "h264":
        options["x264-params"] = f"slices={_SLICES}:sliced-threads=0"
    elif codec == "hevc":
        options["x265-params"] = f"slices={min(_SLICES, max(first.height // _TREE, 1))}:frame-threads=1"
    chance = random.Random(seed)

    def is_lost(picture: int, _slice: int) -> bool:
        lost = picture > 0 and chance.random() < loss
        context.count("lost_slices", lost)
        return lost

    with (
        writing(path),
        tempfile.TemporaryDirectory(prefix=".streamvr-", dir=os.path.dirname(path) or ".") as folder,
    ):
        intact = os.path.join(folder, "intact" + os.path.splitext(path)[1])
        settings = OutputSettings(url=intact, codec=codec, crf=crf, options=options)
        write_frames(chain([first], frames), settings, context)
        if not context.aborting.is_set():
            with SafeFile(path, context.overwrite) as file:
                drop_slices(intact, file.partial, is_lost)


def drop_slices(intact: str, damaged: str, is_lost: Callable[[int, int], bool]) -> None:
    """Copy a file. `is_lost` gets the number of each picture, in decoding order, and of each slice in it."""
    with av.open(os.path.abspath(intact)) as source, av.open(os.path.abspath(damaged), "w") as target:
        video = source.streams.video[0]
        name, extradata = video.codec_context.name, video.codec_context.extradata or b""
        length_size = 0 if name == "mpeg2video" else units.read_extradata(name, extradata)[0]
        streams = [video, *source.streams.audio, *source.streams.subtitles]
        copies = {stream.index: target.add_stream_from_template(stream) for stream in streams}
        picture = 0
        for packet in source.demux(*streams):
            if not packet.size:
                continue
            stream = copies[packet.stream_index]
            if packet.stream_index == video.index:
                parts = units.split(bytes(packet), length_size)
                slices = [index for index, unit in enumerate(parts) if _IS_SLICE[name](unit)]
                lost = {index for number, index in enumerate(slices) if is_lost(picture, number)}
                picture += 1
                if len(lost) == len(slices):
                    continue
                kept = (unit for index, unit in enumerate(parts) if index not in lost)
                packet = copy_of(packet, units.join(kept, length_size))
            packet.stream = stream
            target.mux(packet)
