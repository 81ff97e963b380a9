"""Videos that are clean by day and noisy by night, and the players that must take what becomes of them."""

import os
import shutil
import subprocess
from fractions import Fraction

import av
import numpy as np
import pytest

from streamvr import Graph
from streamvr.graph.spec import NodeSpec
from streamvr.media.bitstreams import units
from streamvr.node import Node
from tests.support import add_noise, real_frames, write_video

GROUP = 10  # frames between key frames


def footage(*stretches, size=None):
    """Each stretch is a number of frames and the sigma of their noise."""
    scene, frames = real_frames(count=30, size=size), []
    for count, sigma in stretches:
        there_and_back = [scene[abs((len(frames) + n + 29) % 58 - 29)] for n in range(count)]
        frames += add_noise(there_and_back, sigma) if sigma else there_and_back
    return [frame.replace(time=Fraction(n, 25)) for n, frame in enumerate(frames)]


def filmed(path, frames, codec="h264", b_frames=0, group=GROUP, **settings):
    options = {"g": group, "bf": b_frames}
    if private := {"h264": "x264-params", "hevc": "x265-params"}.get(codec):
        options[private] = "scenecut=0:b-adapt=0"
    crf = {"h264": 20, "hevc": 20, "vp9": 24}.get(codec, 3)
    return write_video(path, frames, codec=codec, crf=crf, options=options, **settings)


class Idle(Node):
    """A restorer that does nothing, and so takes no time."""

    def needs(self):
        return frozenset({"copy_policy"})

    def needs_pixels(self):
        return False

    def run(self, context, frames):
        yield from frames


def following(source, target, *, decode=(), **settings):
    """The part of `restore` that decides."""
    graph = (
        Graph().add("decode", "decode", url=source, **dict(decode)).add("conceal", "conceal", input="decode")
    )
    entries = {"type": "idle", "input": "conceal", "queue": settings.get("queue")}
    graph._with(NodeSpec("restorer", entries, instance=Idle()))
    return graph.add("encode", "encode", input="restorer", url=target, follow_input=True, **settings)


def packets(path):
    with av.open(str(path)) as source:
        return [bytes(packet) for packet in source.demux(video=0) if packet.size]


def decoded(path):
    """Each picture's time from the first, and its samples. Any error in the stream raises."""
    with av.open(str(path)) as source:
        codec = source.streams.video[0].codec_context
        codec.options, codec.thread_count = {"err_detect": "explode"}, 1
        pictures = list(source.decode(video=0))
    assert not any(picture.is_corrupt for picture in pictures)
    return [(round(picture.time - pictures[0].time, 3), picture.to_ndarray()) for picture in pictures]


def unchanged(result, source):
    """For each frame, whether it is the source's own. The times must be equal."""
    ours, theirs = decoded(result), decoded(source)
    assert [time for time, _ in ours] == [time for time, _ in theirs]
    return [np.array_equal(a, b) for (_, a), (_, b) in zip(ours, theirs, strict=True)]


def played_by_gstreamer(path, shape):
    """Its pictures, which have the `shape` of PyAV's arrays."""
    if not shutil.which("gst-launch-1.0"):
        (pytest.fail if os.environ.get("STREAMVR_REQUIRE_ALL") else pytest.skip)("GStreamer is not installed")
    # The video is picked before `decodebin`, which would decode the sound on a thread that leads nowhere.
    video = "video/x-h264;video/x-h265;video/mpeg"
    pipeline = f"filesrc location={path} ! parsebin ! {video} ! decodebin ! video/x-raw,format=I420 ! fdsink"
    done = subprocess.run(["gst-launch-1.0", "-q", *pipeline.split()], capture_output=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return np.frombuffer(done.stdout, np.uint8).reshape(-1, *shape)


def without_a_slice(source, target, number):
    with av.open(str(source)) as given, av.open(str(target), "w") as output:
        stream = output.add_stream_from_template(given.streams.video[0])
        for index, packet in enumerate(each for each in given.demux(video=0) if each.size):
            parts = units.split(bytes(packet), 4)
            cut = av.Packet(units.join(parts[:-2] + parts[-1:] if index == number else parts, 4))
            cut.pts, cut.dts, cut.time_base = packet.pts, packet.dts, packet.time_base
            cut.stream, cut.is_keyframe, cut.duration = stream, packet.is_keyframe, packet.duration
            output.mux(cut)
    return target
