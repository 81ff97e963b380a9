from fractions import Fraction
from itertools import accumulate

import av
import pytest

from streamvr import Graph, StreamvrError
from streamvr.node import Context
from streamvr.nodes.rebuild import Rebuild
from streamvr.nodes.reduce import Reduce
from tests.support import psnr, read_video, real_frames, run_cli, same_pixels, write_video


def stored(path, frames, between=2, **options):
    return write_video(path, Reduce(between=between).run(Context(), iter(frames)), **options)


def rebuilt(path):
    return list(
        Graph().add("decode", "decode", url=path).add("rebuild", "rebuild", input="decode").frames("rebuild")
    )


@pytest.mark.parametrize("name", ["mixed.mkv", "mixed.ts"])
@pytest.mark.parametrize("between", [1, 2])
def test_two_lossless_tracks_share_a_timeline(tmp_path, name, between):
    frames = real_frames(count=8)
    path = stored(tmp_path / name, frames, between, lossless=True)
    with av.open(path) as container:
        assert [stream.codec_context.width for stream in container.streams.video] == [176, 44]
    assert b"streamvr-mixed-resolution/1" in path.read_bytes()
    assert same_pixels(read_video(path), frames[:: between + 1])  # what a player shows
    result = rebuilt(path)
    assert [(frame.time, frame.rate) for frame in result] == [(frame.time, 25) for frame in frames]
    assert same_pixels(result, Rebuild().run(Context(), Reduce(between=between).run(Context(), iter(frames))))


@pytest.mark.parametrize(
    ("name", "codec", "crf"), [("a.mkv", "mjpeg", 4), ("a.mkv", "h264", 20), ("a.ts", "h264", 20)]
)
def test_rebuilt_frames_of_coded_video_are_far_better_than_bicubic(tmp_path, name, codec, crf):
    frames = real_frames(count=13)
    if codec == "mjpeg":
        frames = [frame.replace(colour=type(frame.colour)(full_range=True)) for frame in frames]
    result = rebuilt(stored(tmp_path / name, frames, codec=codec, crf=crf))
    assert psnr(result[1::3], frames[1::3]) > 33  # bicubic gives 26, even with no coding


def test_no_key_frame_is_lost_when_its_decoder_lags_far_behind(tmp_path):
    frames = [
        f.replace(time=Fraction(n, 25)) for n, f in enumerate(real_frames(count=1, size=(16, 16)) * 250)
    ]
    assert len(rebuilt(stored(tmp_path / "a.mkv", frames, between=40, codec="h264", preset="medium"))) == 250


def test_a_rate_that_rises_is_kept(tmp_path):
    times = list(accumulate([Fraction(8, 100)] * 20 + [Fraction(2, 100)] * 19, initial=Fraction(0)))
    frames = [
        f.replace(time=time) for time, f in zip(times, real_frames(count=40, size=(32, 32)), strict=True)
    ]
    assert [frame.time for frame in rebuilt(stored(tmp_path / "a.mkv", frames, codec="h264"))] == times


@pytest.mark.parametrize(("count", "size"), [(1, (64, 48)), (5, (100, 68))])
@pytest.mark.parametrize("options", [{}, {"lossless": True}, {"codec": "mjpeg"}])
def test_one_frame_and_odd_small_sizes(tmp_path, count, size, options):
    frames = real_frames(count=count, size=size)
    assert [f.layout for f in rebuilt(stored(tmp_path / "a.mkv", frames, **options))] == [
        f.layout for f in frames
    ]


def test_a_later_version_and_other_containers_are_refused(tmp_path):
    path = stored(tmp_path / "a.mkv", real_frames(count=4))
    path.write_bytes(path.read_bytes().replace(b"resolution/1", b"resolution/2"))
    with pytest.raises(StreamvrError, match="version 1, not 2"):
        rebuilt(path)
    with pytest.raises(StreamvrError, match="Matroska"):
        stored(tmp_path / "a.mp4", real_frames(count=4))


def test_the_shipped_graphs(tmp_path):
    frames = real_frames(count=7)
    source, mixed, output = (
        write_video(tmp_path / "in.y4m", frames),
        tmp_path / "mixed.mkv",
        tmp_path / "out.y4m",
    )
    assert (
        run_cli("run", "reduce", "-i", source, "-o", mixed, "--set", "encode.lossless=true").returncode == 0
    )
    assert run_cli("run", "rebuild", "-i", mixed, "-o", output).returncode == 0
    assert psnr(read_video(output)[1::3], frames[1::3]) > 33
