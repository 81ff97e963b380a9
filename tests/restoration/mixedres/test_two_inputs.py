import threading
import time
from fractions import Fraction

import numpy as np
import pytest

from streamvr import Graph, StreamvrError
from streamvr.frame import Colour
from streamvr.node import Context
from streamvr.nodes.rebuild import Rebuild
from tests.support import psnr, read_video, real_frames, same_pixels, write_video

SMALL = (64, 48)  # neither a whole ratio nor the same one on both sides


def joined(small, large, context=None, **options):
    return Rebuild(**options).run(context or Context(), iter(small), iter(large))


def shifted(frames, seconds):
    return [frame.replace(time=frame.time + seconds) for frame in frames]


def live(frames, began):
    """As a camera's stream whose first frame arrived at `began`."""
    return [
        f.replace(time=f.time - frames[0].time, arrived=began + float(f.time - frames[0].time))
        for f in frames
    ]


def test_two_files_are_joined(tmp_path):
    frames = real_frames(count=16)
    slow = [frame.replace(rate=Fraction(5)) for frame in frames[::5]]
    graph = (
        Graph()
        .add(
            "small",
            "decode",
            url=write_video(tmp_path / "s.mkv", real_frames(count=16, size=SMALL), lossless=True),
        )
        .add("large", "decode", url=write_video(tmp_path / "l.mkv", slow, lossless=True))
        .add("rebuild", "rebuild", input=["small", "large"])
        .add("encode", "encode", input="rebuild", url=tmp_path / "out.y4m")
    )
    graph.run()
    result = read_video(tmp_path / "out.y4m")
    assert [frame.time for frame in result] == [frame.time for frame in frames]
    assert same_pixels(result[::5], frames[::5])
    assert psnr(result[1:5], frames[1:5]) > 34


def test_both_inputs_may_come_from_one_source():
    graph = (
        Graph()
        .feed("source", real_frames(count=90, size=(32, 32)))
        .add("small", "scale", input="source", width=8, height=8)
        .add("large", "filter", input="source", chain="framestep=80")
        .add("rebuild", "rebuild", input=["small", "large"])
    )
    assert [frame.width for frame in graph.frames("rebuild")] == [32] * 90


@pytest.mark.parametrize(
    ("error", "offset_s"), [(Fraction(1, 100), 0), (Fraction(-1, 100), 0), (Fraction(3), -3)]
)
def test_a_large_frame_takes_the_place_of_the_nearest_small_one(error, offset_s):
    frames = real_frames(count=10)
    result = list(joined(real_frames(count=10, size=SMALL), shifted(frames[2::4], error), offset_s=offset_s))
    assert [(frame.time, frame.layout) for frame in result] == [
        (frame.time, frame.layout) for frame in frames
    ]
    assert same_pixels(result[2::4], frames[2::4])


def test_the_small_stream_may_have_another_range_depth_and_chroma():
    def as_jpeg(frame):
        luma = np.rint((frame.luma - 16.0) * 255 / 219 * 4).clip(0, 1023).astype(np.uint16)
        return frame.replace(
            planes=[luma, *[np.full_like(luma, 512)] * 2], depth=10, colour=Colour(full_range=True)
        )

    frames = real_frames(count=4)
    result = list(joined(map(as_jpeg, real_frames(count=4, size=SMALL)), frames[::3]))
    assert {(frame.layout, frame.colour.full_range) for frame in result} == {(frames[0].layout, None)}
    assert psnr(result[1:3], frames[1:3]) > 33


def test_live_inputs_are_aligned_by_arrival():
    frames, began = real_frames(count=12), time.monotonic() + 100
    small, large = live(real_frames(count=12, size=SMALL), began), live(frames[5::3], began + 0.2)
    result = list(joined(small, large))
    assert [frame.time for frame in result] == [frame.time for frame in frames]
    assert same_pixels(result[5::3], frames[5::3])


def test_a_stalled_large_input_holds_nothing_up_and_its_late_frame_still_helps():
    frames, began, context = real_frames(count=10), time.monotonic() - 100, Context()
    smalls, keys = live(real_frames(count=10, size=SMALL), began), live(frames, began)
    started, resumed, delivered = threading.Event(), threading.Event(), threading.Event()

    def large():
        yield keys[0]
        started.set()
        resumed.wait()
        yield keys[7]
        delivered.set()

    def small():
        started.wait()
        yield from smalls[:9]
        delivered.wait()
        yield smalls[9]

    output = joined(small(), large(), context, lookahead=False)
    result = [next(output) for _ in range(9)]
    resumed.set()
    result += output
    assert [frame.time for frame in result] == [frame.time for frame in frames]
    assert context.counts["late_key_frames"] == 1


def test_a_stalled_small_input_lets_the_large_frames_through():
    began, resumed = time.monotonic() - 100, threading.Event()
    keys = live(real_frames(count=7)[::3], began)

    def small():
        yield from live(real_frames(count=1, size=SMALL), began)
        resumed.wait()

    output = joined(small(), keys, offset_s=0.04)
    large_frames = (frame for frame in output if frame.time > 0)
    assert same_pixels([next(large_frames) for _ in keys], keys)
    resumed.set()
    assert list(output) == []


def test_a_small_input_that_starts_late_loses_nothing():
    frames, began = real_frames(count=12), time.monotonic() + 100
    small, large = live(real_frames(count=12, size=SMALL)[5:], began + 0.2), live(frames[::4], began)
    result = list(joined(small, large))
    assert [frame.time for frame in result] == [frame.time for frame in small]
    assert same_pixels(result[3:4], frames[8:9])
    assert psnr(result[:3], frames[5:8]) > 34


def test_mistakes_are_explained():
    large, small = real_frames(count=3), real_frames(count=3, size=SMALL)
    with pytest.raises(StreamvrError, match=r"input: \[small, large\]"):
        list(joined(large, small))
    with pytest.raises(StreamvrError, match="has no frames"):
        list(joined(small, []))
    with pytest.raises(StreamvrError, match="grey"):
        list(joined([frame.with_planes([frame.luma]) for frame in small], large[:1]))
    with pytest.raises(ZeroDivisionError):
        list(joined(small, (1 / 0 for _ in large)))
