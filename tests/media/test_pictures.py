"""Frames, their timing and their tags come through whole."""

import struct
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from streamvr import Graph, NodeError
from tests.media.files import make, picture, pictures, streams, transcode
from tests.support import psnr, read_video, real_frames, same_pixels, write_video

NATIVE = ["gray", "gray10le", "yuv420p", "yuv422p", "yuv444p", "yuv420p10le", "yuv422p10le", "yuv444p12le"]


@pytest.mark.parametrize("suffix", ["mkv", "y4m", "mp4"])
@pytest.mark.parametrize("pixel_format", NATIVE)
def test_lossless_keeps_every_sample(tmp_path, pixel_format, suffix):
    source = make(tmp_path / "in.nut", 3, codec="ffv1", pixel_format=pixel_format)
    said = transcode(source, tmp_path / f"out.{suffix}", lossless=True)
    assert ["phones" in notice for notice in said] == [True] * (suffix == "mp4")
    before, after = read_video(source), read_video(tmp_path / f"out.{suffix}")
    # FFmpeg's H.264 decoder gives grey as 4:2:0 with flat chroma.
    assert same_pixels(
        before, [b.with_planes(b.planes[: len(a.planes)]) for a, b in zip(before, after, strict=True)]
    )
    assert after[0].depth == before[0].depth


@pytest.mark.parametrize("pixel_format", ["yuv420p10le", "yuv422p12le"])
def test_the_default_codec_keeps_the_depth(tmp_path, pixel_format):
    source = make(tmp_path / "in.mkv", 3, codec="ffv1", pixel_format=pixel_format)
    assert ["phones" in notice for notice in transcode(source, tmp_path / "out.mp4")] == [True]
    assert pictures(tmp_path / "out.mp4")[0].format.name == pixel_format


@pytest.mark.parametrize(
    ("name", "options", "codec"),
    [
        ("a.mp4", {}, "h264"),
        ("a.MOV", {"crf": 12}, "h264"),
        ("a.mkv", {"codec": "hevc"}, "hevc"),
        ("a.mkv", {"codec": "av1"}, "av1"),
        ("a.mkv", {"codec": "mjpeg"}, "mjpeg"),
        ("a.webm", {}, "vp9"),
        ("a.ts", {"codec": "mpeg2"}, "mpeg2video"),
        ("a.avi", {"codec": "mpeg4"}, "mpeg4"),
        ("a.flv", {"bitrate": "2M"}, "h264"),
        ("a.264", {"options": {"g": 2}}, "h264"),
        ("a.m3u8", {}, "h264"),
    ],
)
def test_each_container_and_codec(tmp_path, name, options, codec):
    from streamvr.media.base.filters import conformed

    frames = real_frames(count=6)
    result = read_video(write_video(tmp_path / name, frames, **options))
    assert streams(tmp_path / name) == [("video", codec)]
    assert psnr([conformed(frame, frames[0]) for frame in result], frames) > 33
    assert [frame.time - result[0].time for frame in result] == [frame.time for frame in frames]


def test_crf_and_bitrate_set_the_size(tmp_path):
    def size(**options):
        return write_video(tmp_path / "a.mkv", real_frames(count=30), **options).stat().st_size

    assert size(crf=35) < size(crf=20) / 3
    assert size(bitrate="400k") * 8 / 1.2 == pytest.approx(400_000, rel=0.4)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_variable_frame_rate_survives(tmp_path, suffix):
    times = [Fraction(ms, 1000) for ms in (0, 33, 50, 400, 417, 30_000, 30_040)]
    transcode(make(tmp_path / "in.mkv", times=times), tmp_path / f"out.{suffix}")
    assert [frame.time for frame in pictures(tmp_path / f"out.{suffix}")] == pytest.approx(
        list(map(float, times))
    )


@pytest.mark.parametrize(("suffix", "codec"), [("mp4", None), ("mkv", None), ("mkv", "h264")])
def test_colour_tags_aspect_and_hdr_survive(tmp_path, suffix, codec):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    tags = {"color_range": 2, "colorspace": 9, "color_primaries": 9, "color_trc": 16}
    source = make(
        tmp_path / "in.mp4", 3, codec="libx265", pixel_format="yuv420p10le",
        sample_aspect_ratio=Fraction(4, 3),
        options={"x265-params": f"log-level=none:master-display={display}:max-cll=1000,400"}, **tags,
    )  # fmt: skip
    assert transcode(source, tmp_path / f"out.{suffix}", codec=codec) == []
    assert streams(tmp_path / f"out.{suffix}") == [("video", codec or "hevc")]
    after = read_video(tmp_path / f"out.{suffix}")[0]
    assert {name: getattr(pictures(tmp_path / f"out.{suffix}")[0], name) for name in tags} == tags
    assert after.aspect == Fraction(4, 3)
    assert struct.unpack("2I", after.colour.hdr["CONTENT_LIGHT_LEVEL"]) == (1000, 400)
    assert after.colour.hdr == read_video(source)[0].colour.hdr
    assert psnr([after], read_video(source)[:1]) > 35


@pytest.mark.parametrize(
    ("degrees", "flip"), [(90, False), (-90, False), (180, False), (90, True), (0, True)]
)
def test_orientation_is_kept_or_applied_exactly_once(tmp_path, degrees, flip):
    source = make(
        tmp_path / "in.mp4", 2, setup=lambda _, video: video.set_display_rotation(degrees, hflip=flip)
    )
    stored = read_video(source)[0].luma
    for suffix in ("mp4", "mkv", "y4m"):
        notices = transcode(source, tmp_path / f"out.{suffix}", lossless=True)
        frame = read_video(tmp_path / f"out.{suffix}")[0]
        if suffix == "y4m":
            assert np.array_equal(frame.luma, np.rot90(stored, degrees // 90)[:, :: -1 if flip else 1])
            assert (frame.rotation, len(notices)) == (0, 1)
        else:
            assert np.array_equal(frame.luma, stored)
            assert (frame.rotation % 360, frame.mirrored) == (degrees % 360, flip)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "y4m"])
@pytest.mark.parametrize(("flag", "order"), [("tff", "top"), ("bff", "bottom")])
def test_field_order_survives(tmp_path, flag, order, suffix):
    options = {"flags": "+ildct", "x264-params": f"{flag}=1"}
    if order == "top":  # FFmpeg takes the order from the frames, which PyAV can't flag
        source = write_video(
            tmp_path / "in.ts", [frame.replace(field_order="top") for frame in real_frames(count=8)]
        )
    else:
        source = make(tmp_path / "in.ts", options=options)
    transcode(source, tmp_path / f"out.{suffix}")
    assert {frame.field_order for frame in read_video(tmp_path / f"out.{suffix}")} == {order}


def test_deinterlacing_on_request(tmp_path):
    frames = [frame.replace(field_order="top") for frame in real_frames(count=6)]
    result = list(Graph().feed("a", frames).add("b", "filter", input="a", chain="bwdif").frames("b"))
    assert [frame.time for frame in result] == [Fraction(n, 50) for n in range(12)]
    assert {(frame.field_order, frame.rate) for frame in result[:-1]} == {("progressive", 50)}


def test_a_change_of_size_is_scaled_to_the_first(tmp_path):
    parts = [
        make(tmp_path / f"{n}.264", 5, size=size).read_bytes() for n, size in enumerate([(64, 48), (96, 80)])
    ]
    (tmp_path / "in.264").write_bytes(b"".join(parts))
    Graph.load("denoise", input=tmp_path / "in.264", output=tmp_path / "clean.mp4").run()
    assert transcode(tmp_path / "in.264", tmp_path / "out.mp4") == [
        "the picture size changes; it is scaled to the first, 64x48"
    ]
    for name in ("out.mp4", "clean.mp4"):
        assert [(p.width, round(p.time * 25)) for p in pictures(tmp_path / name)] == [
            (64, n) for n in range(10)
        ]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "y4m"])
@pytest.mark.parametrize(("size", "count"), [((33, 17), 3), ((6, 4), 2), ((1, 1), 1), ((64, 48), 1)])
def test_odd_tiny_and_single_pictures_are_restored(tmp_path, size, count, suffix):
    source = make(tmp_path / "in.nut", count, codec="rawvideo", size=size)
    Graph.load("restore", input=source, output=tmp_path / f"out.{suffix}").run()
    assert [(p.width, p.height) for p in pictures(tmp_path / f"out.{suffix}")] == [size] * count


@pytest.mark.parametrize(
    "pixel_format", ["rgb24", "bgra", "rgb48le", "pal8", "nv12", "yuyv422", "yuv410p", "ya8"]
)
def test_other_layouts_keep_their_colours(tmp_path, pixel_format):
    if pixel_format == "pal8":
        picture(0).to_image().quantize(64).save(source := tmp_path / "in.png")
    else:
        source = make(tmp_path / "in.nut", 2, codec="rawvideo", pixel_format=pixel_format)
    transcode(source, tmp_path / "out.mkv", lossless=True)
    before, after = (pictures(path)[0].to_ndarray(format="rgb24") for path in (source, tmp_path / "out.mkv"))
    assert np.abs(before.astype(int) - after).mean() < 2


def test_alpha_is_kept_where_it_can_be(tmp_path):
    rgba = picture(0, pixel_format="rgba").to_ndarray()
    rgba[..., 3] = np.arange(64) * 4
    Image.fromarray(rgba).save(tmp_path / "in.png")
    Graph.load("restore", input=tmp_path / "in.png", output=tmp_path / "out.png").run()
    result = pictures(tmp_path / "out.png")[0].to_ndarray(format="rgba").astype(int)
    assert np.array_equal(result[..., 3], rgba[..., 3])
    assert np.abs(result - rgba).mean() < 2
    assert "libx264 can't hold yuva444p" in "".join(transcode(tmp_path / "in.png", tmp_path / "out.mp4"))


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_numbered_pictures_in_and_out(tmp_path, suffix):
    (folder := tmp_path / "100% sure").mkdir()
    frames = real_frames(count=4)
    write_video(folder / f"f%03d.{suffix}", frames)
    assert sorted(path.name for path in folder.iterdir()) == [f"f00{n}.{suffix}" for n in (1, 2, 3, 4)]
    transcode(folder / f"f%03d.{suffix}", tmp_path / "out.mkv", decode__rate="10")
    result = pictures(tmp_path / "out.mkv")
    assert [p.time for p in result] == pytest.approx([0, 0.1, 0.2, 0.3])
    assert (
        np.abs(
            result[0].to_ndarray(format="rgb24") - picture(0, (176, 144), "rgb24").to_ndarray() * 1.0
        ).mean()
        < 5
    )
    with pytest.raises(NodeError, match="holds one picture"):
        write_video(tmp_path / f"one.{suffix}", frames)


def test_a_grey_picture_keeps_its_samples(tmp_path):
    grey = real_frames(count=1)[0]
    write_video(tmp_path / "in.png", [grey.with_planes([grey.luma])])
    transcode(tmp_path / "in.png", tmp_path / "out.png")
    assert np.array_equal(read_video(tmp_path / "out.png")[0].luma, grey.luma)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
def test_part_of_a_file(tmp_path, suffix):
    source = make(tmp_path / f"in.{suffix}", 50, options={"g": "10"})
    part = read_video(source, start_s=0.6, end_s=1.0)
    assert [frame.time for frame in part] == [Fraction(n, 25) for n in range(10)]
    assert same_pixels(part, read_video(source)[15:25])


@pytest.mark.parametrize(("width", "setting"), [(48, b" no-cutree "), (64, b" cutree ")])
def test_x265_is_kept_from_overrunning_its_buffer_on_a_narrow_picture(tmp_path, width, setting):
    transcode(make(tmp_path / "in.mkv", size=(width, 64)), tmp_path / "out.265")
    assert setting in (tmp_path / "out.265").read_bytes()  # x265 writes its settings into the stream
