"""Frames to and from BGR and RGB, against FFmpeg's conversion and OpenCV's reading."""

import cv2
import numpy as np
import pytest

from streamvr import Colour, Frame, Graph, GraphError, NodeError
from streamvr.media.base.filters import FilterChain, filter_frames, turning
from tests.support import real_frames, write_video


def by_ffmpeg(frame):
    convert = [("scale", "flags=neighbor+accurate_rnd+full_chroma_int"), ("format", "bgr24")]
    return next(FilterChain([*convert, *turning(frame)], frame).push(frame)).to_ndarray()


def colourful(format):
    chain = [("hue", "s=3"), ("format", format)]
    return next(filter_frames(real_frames(count=1), chain))


@pytest.mark.parametrize("matrix", [1, 2, 4, 5, 7, 9])
@pytest.mark.parametrize("full_range", [None, False, True])
@pytest.mark.parametrize("format", ["yuv444p", "yuv444p10le"])
def test_matrix_and_range_are_the_frames_own(matrix, full_range, format):
    frame = colourful(format).replace(colour=Colour(full_range, matrix))
    assert np.abs(frame.to_bgr().astype(int) - by_ffmpeg(frame)).max() <= 2


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p", "yuva420p", "gray", "gray12le"])
@pytest.mark.parametrize(("rotation", "mirrored"), [(0, True), (90, False), (180, False), (-90, True)])
def test_any_layout_comes_upright(format, rotation, mirrored):
    frame = colourful(format).replace(rotation=rotation, mirrored=mirrored)
    picture = frame.to_bgr()
    assert picture.flags.c_contiguous and picture.flags.writeable
    assert cv2.PSNR(picture, by_ffmpeg(frame)) > 38
    assert np.abs(frame.to_rgb().astype(int) - picture[..., ::-1]).max() <= 1


def test_an_odd_size_keeps_its_colours_in_place():
    (whole,) = real_frames(count=1)
    odd = whole.with_planes([whole.luma[:-1, :-1], *whole.planes[1:]])
    assert np.abs(odd.to_bgr().astype(int) - whole.to_bgr()[:-1, :-1]).max() <= 1


def test_a_turned_file_looks_as_in_opencv(tmp_path):
    path = write_video(tmp_path / "in.mp4", [frame.replace(rotation=90) for frame in real_frames(count=2)])
    ours = next(Graph().add("in", "decode", url=path).frames("in")).to_bgr()
    assert cv2.PSNR(ours, cv2.VideoCapture(str(path)).read()[1]) > 38


@pytest.mark.parametrize("rgb", [False, True])
@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257)])
def test_fed_colours_come_back(rgb, scale):
    picture = np.random.default_rng(0).integers(0, 256, (9, 14, 3), np.uint8)[:, ::2]
    _, frame = Graph().feed("mine", [picture * scale] * 2, rate=10, rgb=rgb).frames("mine")
    assert float(frame.time) == 0.1
    assert np.abs((frame.to_rgb() if rgb else frame.to_bgr()).astype(int) - picture).max() <= 2


def test_grey_comes_back_as_it_was():
    grey = np.arange(256, dtype=np.uint8).reshape(16, 16, 1)
    assert np.array_equal(next(Graph().feed("mine", [grey]).frames("mine")).to_bgr(), grey.repeat(3, 2))
    assert Frame((grey[..., 0],), colour=Colour(full_range=False)).to_bgr()[1, 0, 0] == 0


@pytest.mark.parametrize(
    ("item", "cause"),
    [(None, "not None"), (np.zeros((8, 8, 4), np.uint8), r"\(8, 8, 4\)"), (np.zeros((8, 8, 3)), "float64")],
)
def test_what_is_no_picture_is_refused(item, cause):
    with pytest.raises(NodeError, match=cause):
        list(Graph().feed("mine", [item]).frames("mine"))


@pytest.mark.parametrize(("chain", "told"), [("format=bgr24", True), ("curves=vintage", False)])
def test_a_chain_that_asks_for_rgb_is_told(chain, told):
    graph = Graph().feed("mine", real_frames(count=2)).add("filter", "filter", input="mine", chain=chain)
    assert ["to_bgr()" in each for each in graph.run().nodes["filter"].notices] == [True] * told


def test_a_filter_that_the_build_lacks_is_named():
    graph = Graph().feed("mine", []).add("filter", "filter", input="mine", chain="hflip,unsharb")
    with pytest.raises(GraphError, match=r"PyAV's build .* 'unsharb'; did you mean 'unsharp'"):
        graph.validate()
