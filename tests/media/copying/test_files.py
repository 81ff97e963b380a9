"""A file is copied where restoring would not pay for another encode."""

import math

import av
import numpy as np
import pytest

from streamvr import Graph
from streamvr.cli.restoring import restore_graph
from streamvr.media.output.video.copy_rules import _HOLDS
from tests.media.conceal.streams import encode
from tests.media.copying.support import (
    decoded,
    filmed,
    following,
    footage,
    packets,
    unchanged,
    without_a_slice,
)
from tests.media.files import clicks, make, pictures, streams
from tests.restoration import fixed_camera
from tests.support import psnr, read_video, run_cli, same_pixels, shared, write_video


@pytest.mark.parametrize(
    ("codec", "b_frames", "source", "target"),
    [
        ("h264", 3, "in.mp4", "out.mp4"),
        ("h264", 0, "in.mkv", "out.mov"),
        ("hevc", 3, "in.mkv", "out.mp4"),
        ("vp9", 0, "in.webm", "out.mkv"),
        ("mpeg2", 2, "in.ts", "out.ts"),
        ("mpeg4", 0, "in.avi", "out.avi"),
    ],
)
def test_a_clean_file_keeps_its_packets_bit_for_bit(tmp_path, codec, b_frames, source, target):
    source = filmed(tmp_path / source, footage((35, 0)), codec, b_frames)
    node = following(source, tmp_path / target).run().nodes["encode"]
    assert packets(tmp_path / target) == packets(source)
    assert all(unchanged(tmp_path / target, source))
    assert node.findings["video"] == "copied"
    assert node.counts["bytes_in"] == node.counts["bytes_out"] == sum(map(len, packets(source)))


@pytest.mark.parametrize(
    ("codec", "source", "target"),
    [("h264", "in.ts", "out.mp4"), ("h264", "in.mp4", "out.ts"), ("hevc", "in.ts", "out.mp4")],
)
def test_a_copy_is_packed_as_its_container_wants(tmp_path, codec, source, target):
    source = filmed(tmp_path / source, footage((25, 0)), codec, b_frames=2)
    following(source, tmp_path / target).run()
    assert all(unchanged(tmp_path / target, source))
    with av.open(str(tmp_path / target)) as result:
        assert codec != "hevc" or result.streams.video[0].codec_context.codec_tag == "hvc1"


@pytest.mark.parametrize("suffix", ["avi", "flv", "nut", "m3u8", "264"])
def test_every_other_container_takes_a_copy(tmp_path, suffix):
    source = filmed(tmp_path / "in.mp4", footage((15, 0)))
    assert following(source, tmp_path / f"out.{suffix}").run().nodes["encode"].counts["copied_frames"] == 15
    assert same_pixels(read_video(tmp_path / f"out.{suffix}"), read_video(source))


@pytest.mark.parametrize("muxer", _HOLDS)
def test_ffmpeg_takes_every_codec_that_a_container_is_said_to_hold(muxer):
    for codec in _HOLDS[muxer]:
        assert av.open("unused", "w", muxer).add_mux_stream(codec).type == "video"


def test_a_bare_stream_without_timestamps_is_copied(tmp_path):
    source = filmed(tmp_path / "in.264", footage((25, 0)))
    following(source, tmp_path / "out.mp4").run()
    ours, theirs = decoded(tmp_path / "out.mp4"), pictures(source)
    assert [time for time, _ in ours] == [n / 25 for n in range(25)]
    assert all(np.array_equal(a, b.to_ndarray()) for (_, a), b in zip(ours, theirs, strict=True))


def test_a_copy_keeps_sound_in_step_and_the_rotation(tmp_path):
    def turned(output, video):
        video.set_display_rotation(90)

    source = make(tmp_path / "in.mp4", 60, size=(176, 144), sound=[("aac", 48000)], setup=turned)
    following(source, tmp_path / "out.mp4").run()
    assert packets(tmp_path / "out.mp4") == packets(source)
    assert clicks(tmp_path / "out.mp4") == pytest.approx([1, 2], abs=0.005)
    assert read_video(tmp_path / "out.mp4")[0].rotation == 90
    assert following(source, tmp_path / "out.ts").run().nodes["encode"].findings["video"] == "encoded"


@pytest.mark.parametrize(
    ("target", "settings", "count"),
    [
        ("out.mp4", {"crf": 20}, 25),
        ("out.mp4", {"codec": "h264"}, 25),
        ("out.mp4", {"bitrate": "200k"}, 25),
        ("out.mp4", {"options": {"g": 5}}, 25),
        ("out.mkv", {"lossless": True}, 25),
        ("out.webm", {}, 25),
        ("out.y4m", {}, 25),
        ("out.mp4", {"decode": {"start_s": 0.2}}, 20),
    ],
)
def test_nothing_is_copied_where_something_else_is_asked_for(tmp_path, target, settings, count):
    source = filmed(tmp_path / "in.mp4", footage((25, 0)))
    report = following(source, tmp_path / target, **settings).run()
    assert report.nodes["encode"].findings["video"] == "encoded"
    assert len(pictures(tmp_path / target)) == count
    assert not set(packets(source)) & set(packets(tmp_path / target))


def test_a_filter_reaches_the_output(tmp_path):
    source = filmed(tmp_path / "in.mp4", footage((25, 0)))
    graph = Graph().add("decode", "decode", url=source).add("flip", "filter", input="decode", chain="hflip")
    graph.add("encode", "encode", input="flip", url=tmp_path / "out.mp4", follow_input=True).run()
    flipped = [frame.with_planes(plane[:, ::-1] for plane in frame.planes) for frame in read_video(source)]
    assert psnr(read_video(tmp_path / "out.mp4"), flipped) > 33


def test_lossless_input_gets_a_visually_lossless_encode(tmp_path):
    frames = footage((10, 0))
    following(write_video(tmp_path / "in.mkv", frames, lossless=True), tmp_path / "out.mkv").run()
    write_video(tmp_path / "crf18.mkv", frames, crf=18)
    assert streams(tmp_path / "out.mkv") == [("video", "h264")]
    assert (
        psnr(read_video(tmp_path / "out.mkv"), frames)
        > psnr(read_video(tmp_path / "crf18.mkv"), frames) - 0.1
    )


@pytest.mark.parametrize(("end_s", "copied"), [(1.3, False), (1.4, True)])
def test_a_trim_is_copied_unless_it_ends_among_b_frames(tmp_path, end_s, copied):
    source = filmed(tmp_path / "in.mp4", footage((40, 0)), b_frames=3)
    following(source, tmp_path / "out.mp4", decode={"start_s": 0.4, "end_s": end_s}).run()
    ours, theirs = decoded(tmp_path / "out.mp4"), decoded(source)[10 : math.ceil(end_s * 25)]
    assert [time for time, _ in ours] == [n / 25 for n in range(len(theirs))]
    assert {np.array_equal(a, b) for (_, a), (_, b) in zip(ours, theirs, strict=True)} == {copied}


def test_a_file_with_a_noisy_part_is_encoded_whole_unless_no_restorer_comes_before(tmp_path):
    source = filmed(tmp_path / "in.mkv", footage((50, 0), (40, 12), (30, 0)), "hevc", 3, group=250)
    graph = following(source, tmp_path / "out.mp4")
    graph.add("plain", "encode", input="conceal", url=tmp_path / "plain.mp4", follow_input=True).run()
    assert streams(tmp_path / "out.mp4") == [("video", "h264")]
    assert packets(tmp_path / "plain.mp4") == packets(source)


@pytest.mark.parametrize(("codec", "b_frames"), [("h264", 2), ("hevc", 0)])
def test_a_concealed_slice_is_encoded_up_to_the_next_key_frame(tmp_path, codec, b_frames):
    intact = encode(tmp_path / "intact.mkv", footage((50, 0)), codec, b_frames)
    report = following(without_a_slice(intact, tmp_path / "in.mkv", 24), tmp_path / "out.mp4").run()
    assert report.nodes["conceal"].counts["damaged_frames"]
    same = unchanged(tmp_path / "out.mp4", intact)
    assert all(same[:21]) and not any(same[26:30]) and all(same[30:])


def test_segments_of_a_copy_begin_at_key_frames(tmp_path):
    source = filmed(tmp_path / "in.mp4", footage((50, 0)), b_frames=2)
    following(source, tmp_path / "parts" / "%H%M%S.mp4", segment_s=0.7).run()
    parts = sorted((tmp_path / "parts").iterdir(), key=lambda path: path.stat().st_mtime_ns)
    assert sorted(len(decoded(part)) for part in parts) == [10, 20, 20]
    assert sorted(packet for part in parts for packet in packets(part)) == sorted(packets(source))


def test_restore_says_that_it_copied_and_how_to_force_an_encode(tmp_path):
    source = filmed(tmp_path / "in.mp4", footage((25, 0)))
    said = run_cli("restore", source, tmp_path / "out.mp4").stderr
    assert packets(tmp_path / "out.mp4") == packets(source)
    assert sum(line.startswith("Copied: ") and "--crf" in line for line in said.splitlines()) == 1
    sizes = (f"{path.stat().st_size / 1000:.3g} kB" for path in (source, tmp_path / "out.mp4"))
    assert "{} in, {} out".format(*sizes) in said


@pytest.mark.parametrize("name", ["interlaced_sony.mts", "no_initial_keyframe.ts", "rotated_ios9.mov"])
def test_what_real_cameras_wrote_is_copied(tmp_path, name):
    source = shared(f"formats/{name}")
    assert following(source, tmp_path / "out.mkv").run().nodes["encode"].findings["video"] == "copied"
    ours, theirs = read_video(tmp_path / "out.mkv"), read_video(source)
    assert all(np.array_equal(a.luma, b.luma) for a, b in zip(ours, theirs, strict=True))


@pytest.mark.parametrize("codec", ["hevc", "vp9"])
def test_a_comparison_of_a_clean_file_is_an_ordinary_encode(tmp_path, codec):
    source = filmed(tmp_path / "in.mkv", footage((12, 0)), codec)
    following(source, tmp_path / "out.mkv").compared().run()
    assert streams(tmp_path / "out.mkv") == [("video", "h264")]
    right = [frame.with_planes([frame.luma[:, 180:]]) for frame in read_video(tmp_path / "out.mkv")]
    assert psnr(right, [frame.with_planes([frame.luma[:, 4:]]) for frame in read_video(source)]) > 35


def test_brighten_lifts_a_dark_file_and_copies_a_well_lit_one(tmp_path):
    lit = footage((12, 0))
    dark = [frame.with_planes([16 + (frame.luma - 16) // 6, *frame.planes[1:]]) for frame in lit]
    for name, frames in (("lit", lit), ("dark", dark)):
        source, target = filmed(tmp_path / f"{name}.mp4", frames), tmp_path / f"{name}.mkv"
        restore_graph(str(source), str(target), brighten=True, preset="live").run()
    assert packets(tmp_path / "lit.mkv") == packets(tmp_path / "lit.mp4")
    assert read_video(tmp_path / "dark.mkv")[-1].luma.mean() > 2 * dark[-1].luma.mean()


@pytest.mark.parametrize(("count", "video"), [(50, "copied"), (200, "encoded")])
def test_a_gain_that_rests_on_the_scene_memory_counts_only_with_enough_key_frames(tmp_path, count, video):
    night = fixed_camera.grainy(fixed_camera.staged(count, planes=fixed_camera.view("bikes", (320, 136))), 6)
    source = write_video(tmp_path / "in.mkv", night, crf=28, preset="veryfast", options={"g": 25, "bf": 0})
    assert following(source, tmp_path / "out.mkv").run().nodes["encode"].findings["video"] == video


def test_the_summary_gives_the_true_size_of_raw_output(tmp_path):
    source = filmed(tmp_path / "in.mp4", footage((5, 0)))
    counts = following(source, tmp_path / "out.y4m").run().nodes["encode"].counts
    assert counts["bytes_out"] == pytest.approx((tmp_path / "out.y4m").stat().st_size, rel=0.01)
