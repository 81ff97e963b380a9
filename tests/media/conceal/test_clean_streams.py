"""Where nothing is lost, the concealing decoder is FFmpeg's: the same frames, at the same times, as soon."""

from fractions import Fraction

import numpy as np
import pytest

from tests.media.conceal.streams import decode, encode
from tests.support import real_frames, same_pixels, shared


def assert_same_as_ffmpeg(path, wanted=()):
    theirs, ours = decode(path, None, wanted), decode(path, wanted=wanted)
    assert len(ours.frames) == len(theirs.frames) > 0
    assert same_pixels(ours.frames, theirs.frames)
    assert ours.stamps == theirs.stamps
    assert all(np.less_equal(ours.packets_read, theirs.packets_read))
    assert "damaged_frames" not in ours.counts
    return ours, theirs


def clip(count=24):
    return real_frames(count=count, size=(88, 72))


@pytest.mark.parametrize(
    ("name", "codec", "settings"),
    [
        ("plain.mkv", "h264", {}),
        ("pyramid.mp4", "h264", {"b_frames": 3, "more": "weightp=2:ref=4"}),
        ("untimed.264", "h264", {"b_frames": 3, "more": "open-gop=1:cqm=jvt"}),
        ("decoding_times.avi", "h264", {"b_frames": 2}),
        (
            "interlaced.ts",
            "h264",
            {"b_frames": 1, "more": "interlaced=1:nal-hrd=vbr:vbv-maxrate=900:vbv-bufsize=900"},
        ),
        ("refresh.ts", "h264", {"more": "intra-refresh=1"}),
        ("deep.mkv", "h264", {"pixel_format": "yuv422p10le"}),
        ("lossless.mkv", "h264", {"pixel_format": "yuv444p", "lossless": True}),
        ("grey.mkv", "h264", {"pixel_format": "gray"}),
        ("plain.mkv", "hevc", {"more": "open-gop=0"}),
        ("pyramid.mp4", "hevc", {"b_frames": 4, "more": "ref=4:scaling-list=default"}),
        ("untimed.265", "hevc", {"b_frames": 3, "more": "temporal-layers=2"}),
        ("leading.ts", "hevc", {"b_frames": 3, "more": "open-gop=0:radl=2:min-keyint=10"}),
        ("deep.mkv", "hevc", {"pixel_format": "yuv444p10le"}),
        ("plain.mkv", "mpeg2", {}),
        ("reordered.ts", "mpeg2", {"b_frames": 2, "pixel_format": "yuv422p"}),
    ],
)
def test_kinds_of_stream(tmp_path, name, codec, settings):
    assert_same_as_ffmpeg(encode(tmp_path / name, clip(), codec, **{"slices": 2} | settings))


@pytest.mark.parametrize("codec", ["h264", "hevc", "mpeg2"])
def test_quantisers_and_vectors_are_exported(tmp_path, codec):
    path = encode(tmp_path / "clip.mkv", clip(8), codec, 2, slices=2)
    ours, theirs = assert_same_as_ffmpeg(path, ("quantisers", "motion_vectors"))
    for own, other in zip(ours.frames[:-2], theirs.frames, strict=False):
        np.testing.assert_array_equal(own.quantisers.steps, other.quantisers.steps)
        assert (own.motion_vectors is None) == (other.motion_vectors is None)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_black_grey_video_is_not_taken_for_unwritten_memory(tmp_path, codec):
    frames = [frame.with_planes([frame.luma * (np.arange(72) < 20)[:, None]]) for frame in clip(10)]
    assert_same_as_ffmpeg(encode(tmp_path / "clip.mkv", frames, codec, slices=2, lossless=True))


@pytest.mark.parametrize(("codec", "b_frames"), [("h264", 0), ("h264", 2), ("hevc", 2)])
def test_a_variable_frame_rate_is_no_loss(tmp_path, codec, b_frames):
    ticks = [*range(12), 14, 15, 16, 17, 18, 19, 20, 21, 25, 26, 40, 41]
    frames = [frame.replace(time=Fraction(tick, 25)) for frame, tick in zip(clip(), ticks, strict=True)]
    assert_same_as_ffmpeg(encode(tmp_path / "clip.mkv", frames, codec, b_frames, slices=1))


@pytest.mark.parametrize(
    ("codec", "more"), [("h264", ""), ("h264", "open-gop=1"), ("hevc", ""), ("mpeg2", "")]
)
def test_joining_between_key_frames_and_a_change_of_size(tmp_path, codec, more):
    first = encode(tmp_path / "first.ts", clip(), codec, 2, slices=2, more=more).read_bytes()
    later = [frame.replace(time=frame.time + 1) for frame in real_frames(count=6)]
    second = encode(tmp_path / "second.ts", later, codec, 2, more=more).read_bytes()
    (tmp_path / "joined.ts").write_bytes(first[len(first) // 188 // 5 * 188 :] + second)
    ours, theirs = (decode(tmp_path / "joined.ts", method) for method in ("auto", None))
    # FFmpeg's MPEG-2 decoder drops the picture that it holds when the size changes.
    assert 0 <= len(ours.frames) - len(theirs.frames) <= (codec == "mpeg2")
    assert same_pixels(ours.frames[:8] + ours.frames[-6:], theirs.frames[:8] + theirs.frames[-6:])
    assert "damaged_frames" not in ours.counts


@pytest.mark.parametrize(
    "name",
    [
        *(f"slices/{name}" for name in ("BA1_FT_C.264", "BA_MW_D.264", "CVFC1_Sony_C.jsv", "SVA_CL1_E.264")),
        *(
            f"formats/{name}"
            for name in ("interlaced_sony.mts", "no_initial_keyframe.ts", "rotated_ios9.mov")
        ),
        "slices/BA_MW_D_IDR_LOST.264",  # the loss is of its first pictures, so nothing can be shown earlier
    ],
)
def test_streams_from_other_encoders(name):
    ours, theirs = assert_same_as_ffmpeg(shared(name))
    assert ours.frames[0].rotation == theirs.frames[0].rotation
