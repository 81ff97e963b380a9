"""What each encoder is told, and when it makes key frames."""

import sys
import time
from fractions import Fraction
from itertools import pairwise

import av
import pytest
from av.codec.hwaccel import hwdevices_available

from streamvr import Graph, NodeError
from streamvr.errors import MediaError
from streamvr.media.bitstreams import units
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video import hardware
from streamvr.media.output.video.encoder_options import encoder_options
from tests.media.files import streams
from tests.media.output.support import camera
from tests.support import add_noise, psnr, read_video, real_frames, run_cli, write_video

SOFTWARE = ["h264", "hevc", "vp8", "vp9", "av1", "mpeg1video", "mpeg2", "mpeg4", "mjpeg"]
HARDWARE = [f"{codec}_{kind}" for codec in ("h264", "hevc") for kind in ("nvenc", "qsv", "amf", "v4l2m2m")]
HERE = [name for name in HARDWARE if name in av.codecs_available]


def key_times(path):
    with av.open(str(path)) as source:
        return [float(p.pts * p.time_base) for p in source.demux(video=0) if p.size and p.is_keyframe]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("codec", SOFTWARE)
def test_every_encoder_follows_a_bit_rate(tmp_path, codec, live):
    frames, sizes = add_noise(real_frames(count=20), 4), []
    for bitrate in ("150k", "1.5M"):
        graph = camera(frames) if live else Graph().feed("camera", frames)
        target = tmp_path / f"{bitrate}.mkv"
        graph.add("encode", "encode", input="camera", url=target, codec=codec, bitrate=bitrate).run()
        sizes.append(target.stat().st_size)
    assert sizes[1] > 1.5 * sizes[0]


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp9", "av1", "mpeg4"])
def test_key_frames_follow_time_when_the_rate_falls(tmp_path, codec):
    still = real_frames(count=1)[0]
    times = [Fraction(n, 25) for n in range(25)] + [1 + Fraction(n, 4) for n in range(30)]
    graph = camera(still.replace(time=time) for time in times)
    graph.add("encode", "encode", input="camera", url=tmp_path / "out.mkv", codec=codec).run()
    assert key_times(tmp_path / "out.mkv") == pytest.approx([0, 2, 4, 6, 8])


def test_a_restored_file_has_key_frames_ten_seconds_apart(tmp_path):
    still = real_frames(count=1)[0]
    graph = Graph().feed("frames", (still.replace(time=Fraction(n, 4), rate=Fraction(4)) for n in range(90)))
    graph.add("encode", "encode", input="frames", url=tmp_path / "out.mkv", follow_input=True).run()
    assert [later - key for key, later in pairwise(key_times(tmp_path / "out.mkv"))] == [10, 10]


def test_a_key_frame_follows_an_outage(tmp_path):
    now, frames = time.monotonic(), real_frames(count=10)
    frames = [f.replace(arrived=now - 9 * (n < 6), discontinuity=n == 6) for n, f in enumerate(frames)]
    camera(frames).add("encode", "encode", input="camera", url=tmp_path / "out.mkv").run()
    assert key_times(tmp_path / "out.mkv") == [0, 0.24]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("quality", [{}, {"crf": 0}, {"crf": 30}, {"bitrate": "2M"}])
@pytest.mark.parametrize("name", HERE)
def test_a_hardware_encoder_knows_every_option_that_it_is_given(name, quality, live):
    settings = OutputSettings(url="out.mp4", codec=name, **quality)
    options = encoder_options(name, settings, real_frames(count=1)[0], live, key_gap_s=2)
    supported = av.CodecContext.create(name, "w").supported_options
    known = {option.name: option for option in (*supported.generic, *supported.private)}
    assert options.keys() <= known.keys()
    for key, value in options.items():
        assert value.isdecimal() or value in {choice.name for choice in known[key].choices}
    assert any(int(options.get(key, 0)) > 0 for key in ("cq", "global_quality", "qp_i", "b"))
    assert not live or options["bf"] == "0"


@pytest.mark.parametrize(("machine", "option"), [("arm64", "global_quality"), ("x86_64", "b")])
def test_videotoolbox_is_given_a_quality_only_on_apple_silicon(monkeypatch, machine, option):
    monkeypatch.setattr(hardware.platform, "machine", lambda: machine)
    quality, frame = hardware.device_of("hevc_videotoolbox").quality, real_frames(count=1)[0]
    assert int(quality(18, frame)[option]) > int(quality(28, frame)[option]) > 0


def test_a_header_is_learnt_from_an_encoder_that_states_none():
    codec = av.CodecContext.create("libx264", "w")
    codec.width, codec.height, codec.pix_fmt = 64, 48, "yuv420p"
    assert [unit[0] & 31 for unit in units.split(hardware.learnt_header(codec, {}), 0)] == [7, 8]


@pytest.mark.parametrize("name", HERE[:3])
def test_a_missing_device_is_named_before_a_camera_is_called(tmp_path, name):
    try:
        hardware.check(name, None)
    except MediaError:
        pass
    else:
        pytest.skip("this machine has the device")
    called = []
    graph = camera(called.append(frame) or frame for frame in real_frames(count=2))
    lacks_vaapi = name.endswith("qsv") and sys.platform == "linux" and "vaapi" not in hwdevices_available()
    cause = "needs VA-API on Linux" if lacks_vaapi else "finds no device that it can use; it needs "
    with pytest.raises(NodeError, match=f"{name} {cause}"):
        graph.add("encode", "encode", input="camera", url=tmp_path / "out.mp4", codec=name).run()
    assert not called and not list(tmp_path.iterdir())


def test_the_plain_flags_of_restore(tmp_path):
    frames = add_noise(real_frames(count=6), 8)
    source = write_video(tmp_path / "in.mkv", frames, lossless=True)
    flags = ["--codec", "hevc", "--crf", "1", "--strength", "0", "--preset", "live"]
    assert run_cli("restore", source, tmp_path / "out.mkv", *flags).returncode == 0
    assert streams(tmp_path / "out.mkv") == [("video", "hevc")]
    assert psnr(read_video(tmp_path / "out.mkv"), frames) > 45
