"""Whatever the codec, GOP, cut and container: every picture written decodes, also after a seek back."""

import random
import re
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import pytest

from streamvr import Graph
from streamvr.graph.spec import NodeSpec
from streamvr.media.bitstreams import units
from streamvr.media.copying.headers import has_units, parameter_sets
from streamvr.node import Node
from tests.support import add_noise, real_frames, write_video

COUNT = 40
CONTAINERS = {
    "h264": ["mp4", "mov", "mkv", "ts", "flv", "nut"],
    "hevc": ["mp4", "mov", "mkv", "ts"],
    "mpeg2": ["mp4", "mkv", "ts"],
    "mpeg4": ["mp4", "mkv"],
    "vp9": ["mp4", "mkv", "webm"],
}


class Cleaner(Node):
    """Like a restorer whose work can't be foreseen, it changes just the noisy stretch."""

    noisy: list[int]

    def run(self, context, frames):
        for frame in frames:
            yield frame.with_planes(frame.planes) if number_of(frame.luma) in self.noisy else frame


def number_of(luma):
    return round((luma[2:14, 2:30].mean() - 30) / 5)


def numbered(noisy):
    for number, frame in enumerate(real_frames(count=COUNT, size=(64, 64))):
        (frame,) = add_noise([frame], 10) if number in noisy else [frame]
        luma = frame.luma.copy()
        luma[:16, :32] = 30 + 5 * number
        yield frame.with_planes([luma, *frame.planes[1:]]).replace(
            time=Fraction(number, 25), rate=Fraction(25)
        )


def film(path, chance, codec, noisy):
    gop, b_frames, open_gop = chance.choice([7, 12, 250]), chance.choice([0, 1, 3]), chance.choice([0, 1])
    options = {"g": gop, "bf": 0 if codec == "vp9" else b_frames}
    if private := {"h264": "x264-params", "hevc": "x265-params"}.get(codec):
        options[private] = f"scenecut=0:b-adapt=0:open-gop={open_gop}"
    crf = 20 if codec in ("h264", "hevc", "vp9") else 2
    return write_video(path, numbered(noisy), codec=codec, crf=crf, options=options)


def with_edit_list(source, target, hidden):
    """As `ffmpeg -ss -c copy` cuts."""
    with av.open(str(source)) as given, av.open(str(target), "w") as output:
        stream = output.add_stream_from_template(given.streams.video[0], opaque=True)
        for packet in filter(lambda packet: packet.size, given.demux(video=0)):
            ticks = round(Fraction(hidden, 25) / packet.time_base)
            packet.pts, packet.dts, packet.stream = packet.pts - ticks, packet.dts - ticks, stream
            output.mux(packet)
    return target


def played(file):
    return [picture.to_ndarray() for picture in file.decode(video=0)]


def check_mp4(path):
    data = path.read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")
    with av.open(str(path)) as file:
        codec = file.streams.video[0].codec_context
        if has_units(codec.name):
            assert codec.codec_tag in ("avc1", "hvc1")
            records = [
                data[found.start() :][:400]
                for found in re.finditer(b"avcC|hvcC", data[: data.index(b"mdat")])
            ]
            for packet in file.demux(video=0):
                for unit in parameter_sets(codec.name, units.split(bytes(packet), 4)):
                    assert any(unit in record for record in records)


@pytest.mark.parametrize("seed", range(24))
def test_every_picture_decodes(tmp_path, seed):
    chance = random.Random(seed)
    codec = chance.choice([*CONTAINERS, "h264", "hevc", "hevc"])
    noisy = list(range(at := chance.randrange(COUNT), at + chance.choice([0, 3, 12])))
    hidden = chance.choice([0, 0, chance.randrange(1, 16)])
    source = film(
        tmp_path / f"in.{'mp4' if hidden else chance.choice(CONTAINERS[codec])}", chance, codec, noisy
    )
    source = with_edit_list(source, tmp_path / "cut.mp4", hidden) if hidden else source
    start, end = chance.choice([0, 0, 7, 9, 12]), chance.choice([COUNT, COUNT, chance.randrange(14, 24)])
    target = tmp_path / f"out.{chance.choice(CONTAINERS[codec])}"
    how = chance.choice([{"codec": "copy"}, {"follow_input": True}, {"follow_input": True}])

    trim = {"start_s": start / 25, "end_s": None if end == COUNT else end / 25}
    graph = Graph().add("last", "decode", url=source, **trim)
    expected = [number_of(frame.luma) for frame in graph.frames("last")]
    if noisy and "codec" not in how:
        graph = Graph().add("decode", "decode", url=source, **trim)
        graph._with(NodeSpec("last", {"type": "cleaner", "input": "decode"}, instance=Cleaner(noisy=noisy)))
    graph.add("encode", "encode", input="last", url=target, **how).run()

    with av.open(str(target)) as file:
        stream = file.streams.video[0]
        stream.codec_context.options, stream.codec_context.thread_count = {"err_detect": "explode"}, 1
        pictures = list(file.decode(stream))
        first = [picture.to_ndarray() for picture in pictures]
        file.seek(-(2**40) if target.suffix == ".ts" else 0, stream=stream)
        again = played(file)
    numbers = [number_of(picture) for picture in first]
    if "codec" in how:  # from the key frame before, to the end of the last B-frames
        assert numbers == list(range(numbers[0], numbers[-1] + 1))
        assert numbers[0] <= expected[0] and expected[-1] <= numbers[-1] <= expected[-1] + 3
    else:
        assert numbers == expected
    assert all(b.time - a.time == pytest.approx(0.04, abs=0.0011) for a, b in pairwise(pictures))
    assert again and all(
        np.array_equal(picture, first[numbers.index(number_of(picture))]) for picture in again
    )
    if target.suffix in (".mp4", ".mov"):
        check_mp4(target)
