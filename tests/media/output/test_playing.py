"""What is written plays on phones and in browsers too, or a notice says that it may not."""

import os
import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from streamvr import Graph, NodeError
from streamvr.media.output.muxing import fragments
from streamvr.media.output.muxing.video_track import VideoTrack
from tests.media.files import clicks, make, pictures, transcode
from tests.support import read_video, real_frames, write_video


@pytest.mark.parametrize(
    ("codec", "format", "size"), [("mjpeg", "yuvj422p", (64, 48)), ("dvvideo", "yuv411p", (720, 480))]
)
def test_the_chroma_of_mjpeg_and_dv_becomes_420(tmp_path, codec, format, size):
    source = make(tmp_path / "in.mov", 2, codec=codec, pixel_format=format, size=size)
    assert any("4:2:0" in notice for notice in transcode(source, tmp_path / "out.mp4"))
    assert "420" in pictures(tmp_path / "out.mp4")[0].format.name


def test_a_copy_that_browsers_refuse_is_named(tmp_path):
    source = make(tmp_path / "in.ts", codec="mpeg2video")
    assert "browsers don't play mpeg2video" in transcode(source, tmp_path / "out.mp4", codec="copy")[0]
    assert transcode(source, tmp_path / "out.mkv", codec="copy") == []


@pytest.mark.parametrize(("room", "references"), [(4096, 5), (8 + 20 + 48 + 36, 3)])
def test_a_finished_recording_has_its_length_and_an_index_in_front(tmp_path, monkeypatch, room, references):
    monkeypatch.setattr(fragments, "_ROOM", room)
    options = {"g": "30", "sc_threshold": "0"}
    source, target = (
        make(tmp_path / "in.mp4", 150, sound=[("aac", 48000)], options=options),
        tmp_path / "out.mp4",
    )
    transcode(source, target, codec="copy", decode__live=True)
    data = target.read_bytes()
    front = data[: data.index(b"moof") - 4]
    (timescale,) = struct.unpack_from(">I", front, front.index(b"mvhd") + 16)
    assert struct.unpack_from(">Q", front, front.index(b"mehd") + 8) == (6 * timescale,)
    index = front[front.index(b"sidx") + 36 :]
    sizes, ticks, _ = zip(*struct.iter_unpack(">III", index), strict=True)
    assert len(sizes) == references and len(front) + sum(sizes) == data.rindex(b"free") - 4
    assert clicks(target) == pytest.approx([1, 2, 3, 4, 5], abs=0.1)
    whole = pictures(target)
    with av.open(str(target)) as file:
        stream = file.streams.video[0]
        assert len(whole) == 150 and sum(ticks) * stream.time_base == 6
        for number in (130, 40, 95):
            file.seek(whole[number].pts, stream=stream)
            rest = [picture.pts for picture in file.decode(stream)]
            assert whole[number].pts in rest and rest == [picture.pts for picture in whole[-len(rest) :]]


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_a_file_that_does_not_decode_never_takes_its_name(tmp_path, monkeypatch, name):
    def garbled(track, packet):
        if packet.time >= Fraction(20, 25):
            packet.data.update(bytes(packet.data)[:5].ljust(packet.size, b"\xfe"))
        return packet.data

    source = make(tmp_path / "in.mp4", 30)
    monkeypatch.setattr(VideoTrack, "_framed", garbled)
    with pytest.raises(NodeError, match=r"would not play: .*; what was written is in .*out\.partial"):
        transcode(source, tmp_path / name, options={"g": 10, "sc_threshold": 0, "bf": 0})
    assert not (tmp_path / name).exists()


def test_video_with_intra_refresh_passes_the_check_when_encoded_and_when_copied(tmp_path):
    options = {"g": 10, "bf": 0, "x264-params": "intra-refresh=1:scenecut=0"}
    source = write_video(tmp_path / "in.mp4", real_frames(count=24, size=(88, 72)), options=options)
    transcode(source, tmp_path / "out.mkv", codec="copy")
    assert len(pictures(tmp_path / "out.mkv")) == 24


def test_a_rate_that_doubles_does_not_slow_an_output_of_one_rate(tmp_path):
    times = [(Fraction(n, 25), 25) for n in range(10)] + [(Fraction(n, 50), 50) for n in range(20, 40)]
    picture = real_frames(count=1, size=(64, 48))[0]
    frames = [picture.replace(time=time, rate=Fraction(rate)) for time, rate in times]
    for name in ("out.avi", "out.y4m"):
        assert len(pictures(write_video(tmp_path / name, frames))) == pytest.approx(20, abs=1)


def test_a_file_that_lacks_pictures_never_takes_its_name(tmp_path, monkeypatch):
    close = av.container.OutputContainer.close
    monkeypatch.setattr(
        "streamvr.media.output.muxing.muxer.Muxer.close",
        lambda muxer, **_: (close(muxer._output), os.truncate(muxer._output.name, 1500)),
    )
    with pytest.raises(NodeError, match=r"would not play: it holds \d+ of 24 pictures"):
        write_video(tmp_path / "out.mkv", real_frames(count=24, size=(64, 48)), crf=30)


def test_a_frame_can_ask_to_be_a_key_frame(tmp_path):
    frames = real_frames(count=12, size=(64, 48))
    frames[7] = frames[7].replace(figures={"key_frame": 1})
    for codec in ("h264", "hevc"):
        written = pictures(write_video(tmp_path / "out.mp4", frames, codec=codec, options={"g": 1000}))
        assert [number for number, picture in enumerate(written) if picture.key_frame] == [0, 7]


def test_a_deeper_output_takes_the_unrounded_samples(tmp_path):
    (frame,) = real_frames(count=1, size=(64, 48))
    fine = [(plane.astype(np.uint16) << 8) + 128 for plane in frame.planes]
    graph = Graph().feed("frames", [frame.replace(unrounded=tuple(fine))])
    settings = {"url": tmp_path / "out.mkv", "lossless": True, "pixel_format": "yuv420p10le"}
    graph.add("encode", "encode", input="frames", **settings).run()
    assert np.abs(read_video(tmp_path / "out.mkv")[0].luma - fine[0] / 64).mean() < 0.3
