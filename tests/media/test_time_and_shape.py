"""A file's time and shape are what a player shows, whether its container or its pictures state them."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from streamvr import Graph
from streamvr.media.bitstreams import h264_syntax
from streamvr.media.bitstreams.bits import BitstreamError
from tests.media.files import make, pictures, transcode
from tests.support import read_video, real_frames, same_pixels, write_video


def concealed(path):
    return list(Graph().add("in", "decode", url=path).add("conceal", "conceal", input="in").frames("conceal"))


def seconds(path):
    with av.open(str(path)) as file:
        return file.duration / av.time_base


def joined(path, *parts):
    path.write_bytes(b"".join(part.read_bytes() for part in parts))
    return path


def edited(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize("name", ["in.264", "in.265"])
def test_a_raw_stream_has_its_own_rate_unless_one_is_given(tmp_path, name):
    frames = [
        frame.replace(time=Fraction(n, 10), rate=Fraction(10)) for n, frame in enumerate(real_frames(count=6))
    ]
    path = write_video(tmp_path / name, frames)
    assert [frame.time for frame in read_video(path)] == [frame.time for frame in frames]
    assert read_video(path, rate=50)[-1].time == Fraction(5, 50)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
@pytest.mark.parametrize("at", [11, 12, 13])
def test_a_pause_lasts_once(tmp_path, name, at):
    make(tmp_path / name, times=[Fraction(n, 25) + 20 * (n >= at) for n in range(25)])
    transcode(tmp_path / name, tmp_path / "out.mp4")
    assert seconds(tmp_path / "out.mp4") == pytest.approx(21, abs=0.9 if name == "in.mkv" else 0.05)


def test_a_rate_that_doubles_does_not_slow_an_output_of_one_rate(tmp_path):
    (frame,) = real_frames(count=1, size=(64, 48))
    frames = [frame.replace(time=Fraction(n, 25)) for n in range(5)]
    frames += [frame.replace(time=Fraction(n, 50), rate=Fraction(50)) for n in range(10, 30)]
    assert len(pictures(write_video(tmp_path / "out.y4m", frames))) in (15, 16)


def test_a_broadcast_clock_that_leaps_is_closed_with_a_notice(tmp_path):
    make(
        tmp_path / "in.ts", times=[Fraction(n, 25) + 500 * (n >= 12) for n in range(25)], options={"bf": "0"}
    )
    assert transcode(tmp_path / "in.ts", tmp_path / "out.mp4") == [
        "the timestamps jump by 500 s in all; the jumps are closed"
    ]
    assert seconds(tmp_path / "out.mp4") == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", ["in.flv", "in.mkv", "in.mp4"])
def test_a_clock_that_starts_late_is_set_to_zero(tmp_path, name):
    make(tmp_path / name, times=[3600 + Fraction(n, 25) for n in range(25)])
    assert transcode(tmp_path / name, tmp_path / "out.mp4") == []
    assert seconds(tmp_path / "out.mp4") == pytest.approx(1, abs=0.05)
    assert len(read_video(tmp_path / name, start_s=0.4)) == 15


def test_an_end_among_the_last_frames_ends(tmp_path):
    assert len(read_video(make(tmp_path / "in.mp4", 40), end_s=1.55)) == 39


@pytest.mark.parametrize("read", [read_video, concealed])
@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_each_frame_has_its_own_aspect(tmp_path, codec, read):
    aspects = [Fraction(1), Fraction(4, 3)]
    parts = [
        make(tmp_path / f"{n}.ts", codec=codec, sample_aspect_ratio=each) for n, each in enumerate(aspects)
    ]
    assert [frame.aspect for frame in read(joined(tmp_path / "in.ts", *parts))] == [1] * 10 + aspects[1:] * 10


@pytest.mark.parametrize(
    ("change", "lit", "named"),
    [
        ({"aspect": Fraction(2)}, (24, 64), "aspect"),
        ({"aspect": Fraction(1, 2)}, (48, 32), "aspect"),
        ({"rotation": 90}, (48, 36), "orientation"),
    ],
)
def test_a_later_picture_keeps_its_shape(tmp_path, caplog, change, lit, named):
    (first,) = real_frames(count=1, size=(64, 48))
    first = first.with_planes([np.full_like(first.luma, 200), *first.planes[1:]])
    write_video(tmp_path / "out.mkv", [first, first.replace(time=1, **change)], lossless=True)
    bright = read_video(tmp_path / "out.mkv")[1].luma > 100
    assert (bright.any(1).sum(), bright.any(0).sum()) == lit and named in caplog.text


def test_a_later_picture_is_turned_to_look_as_it_would_have(tmp_path):
    (picture,) = real_frames(count=1, size=(48, 48))
    frames = [picture.replace(rotation=90), picture.replace(time=1, rotation=180, mirrored=True)]
    later = read_video(write_video(tmp_path / "out.mkv", frames, lossless=True))[1]
    assert later.rotation == 90 and np.array_equal(np.rot90(later.luma), np.rot90(picture.luma, 2)[:, ::-1])


def test_interlacing_that_starts_later_is_named(tmp_path, caplog):
    first, second = real_frames(count=2)
    write_video(tmp_path / "out.mp4", [first, second.replace(field_order="top")])
    assert "becomes interlaced" in caplog.text


@pytest.mark.parametrize(("stated", "order"), [(1, "progressive"), (2, "top"), (3, "bottom"), (5, "bottom")])
def test_interlacing_may_be_stated_by_the_container_alone(tmp_path, stated, order):
    path = make(tmp_path / "in.mkv", 2, codec="ffv1", field_order=stated)
    assert [frame.field_order for frame in read_video(path)] == [order] * 2


@pytest.mark.parametrize("read", [read_video, concealed])
def test_what_a_container_crops_stays_hidden(tmp_path, read):
    whole = read_video(make(tmp_path / "in.mkv", 3))
    edited(tmp_path / "in.mkv", b"\x54\xb2\x81\x04", b"\x54\xbb\x81\x10")  # DisplayUnit becomes PixelCropTop
    for frame, uncropped in zip(read(tmp_path / "in.mkv"), whole, strict=True):
        assert np.array_equal(frame.luma, uncropped.luma[16:]) and frame.pixels == "changed"

    edited(make(tmp_path / "in.mp4", 3), *(struct.pack(">HHI", 64, rows, 72 << 16) for rows in (48, 40)))
    assert [frame.luma.shape for frame in read(tmp_path / "in.mp4")] == [(40, 64)] * 3


def test_webm_keeps_its_alpha(tmp_path):
    frames = [
        frame.replace(alpha=np.full_like(frame.luma, 128)) for frame in real_frames(count=3, size=(64, 48))
    ]
    found = read_video(write_video(tmp_path / "in.webm", frames))
    assert [round(frame.alpha.mean()) for frame in found] == [128] * 3


def test_start_codes_inside_a_sample_are_read(tmp_path):
    path = make(tmp_path / "in.mp4", options={"x264-params": "aud=1"})
    plain, data = read_video(path), bytearray(path.read_bytes())
    with av.open(str(path)) as file:
        for start, size in [(packet.pos, packet.size) for packet in file.demux() if packet.size]:
            after_delimiter = start + 4 + int.from_bytes(data[start : start + 4])
            while after_delimiter < start + size:
                length = int.from_bytes(data[after_delimiter : after_delimiter + 4])
                data[after_delimiter : after_delimiter + 4] = b"\0\0\0\1"
                after_delimiter += 4 + length
            data[start : start + 4] = (size - 4).to_bytes(4)
    path.write_bytes(data)
    assert same_pixels(concealed(path), plain)


@pytest.mark.parametrize(("count", "readable"), [(1, 0), (30, 0), (30, 1), (30, 10), (30, 14)])
def test_what_our_parsers_refuse_is_decoded_plainly(tmp_path, monkeypatch, caplog, count, readable):
    path = make(
        tmp_path / "in.mp4",
        count,
        options={"g": "10", "bf": "0"},
        setup=lambda _, video: video.set_display_rotation(90),
    )
    read_slice, calls = h264_syntax.Parameters.read_slice, iter(range(999))

    def giving_up(parameters, unit):
        if next(calls) >= readable:
            raise BitstreamError("beyond us")
        return read_slice(parameters, unit)

    monkeypatch.setattr(h264_syntax.Parameters, "read_slice", giving_up)
    ours, plain = concealed(path), read_video(path)
    assert same_pixels(ours, plain) and "beyond our parsers" in caplog.text
    assert [(frame.time, frame.rotation) for frame in ours] == [(frame.time, 90) for frame in plain]
