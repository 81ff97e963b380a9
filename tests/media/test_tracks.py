"""Sound, subtitles, chapters and cover art go around the filters and stay in step."""

from fractions import Fraction

import av
import pytest
from av.stream import Disposition

from streamvr import Graph
from tests.media.files import clicks, make, picture, pictures, streams, transcode
from tests.support import read_video, shared

FRAME_S = 0.04


def test_every_sound_track_passes_a_filter_with_delay(tmp_path):
    source = make(tmp_path / "in.mkv", 80, sound=[("aac", 48000), ("ac3", 48000)])
    for suffix in ("mp4", "mkv"):
        target = tmp_path / f"out.{suffix}"
        Graph.load("denoise", input=source, output=target).run()
        assert streams(target) == [("video", "h264"), ("audio", "aac"), ("audio", "ac3")]
        with av.open(str(target)) as result:
            assert [track.language for track in result.streams.audio] == ["eng", "jpn"]
        for track in (0, 1):
            assert clicks(target, track) == pytest.approx(clicks(source, track), abs=0.003)


@pytest.mark.parametrize(
    ("sound", "suffix", "codec"),
    [
        ("pcm_alaw", "mp4", "aac"),
        ("pcm_alaw", "mov", None),
        ("pcm_s16le", "ts", "aac"),
        ("aac", "webm", "opus"),
    ],
)
def test_sound_is_converted_only_where_it_must_be(tmp_path, sound, suffix, codec):
    source = make(
        tmp_path / "in.nut", 80, options={"bf": "0"}, sound=[(sound, 8000 if sound == "pcm_alaw" else 44100)]
    )
    notices = transcode(source, tmp_path / f"out.{suffix}")
    assert streams(tmp_path / f"out.{suffix}")[1] == ("audio", codec or sound)
    assert ["converted" in notice for notice in notices] == [True] * bool(codec)
    assert clicks(tmp_path / f"out.{suffix}") == pytest.approx([1, 2, 3], abs=FRAME_S)


def test_sound_can_be_left_out(tmp_path):
    source = make(tmp_path / "in.mkv", sound=[("aac", 48000)])
    assert transcode(source, tmp_path / "out.mp4", sound=False) == []
    assert streams(tmp_path / "out.mp4") == [("video", "h264")]
    assert transcode(source, tmp_path / "out.y4m") == [
        "yuv4mpegpipe can't hold aac sound, so that track is left out"
    ]


def test_sound_is_in_step_at_the_end_of_an_hour(tmp_path):
    times = [Fraction(1001 * index, 200) for index in range(720)]
    source = make(tmp_path / "in.mkv", size=(16, 16), times=times, sound=[("pcm_u8", 1000)])
    for suffix in ("mkv", "avi"):  # copied, and converted
        transcode(source, tmp_path / f"out.{suffix}")
        assert clicks(tmp_path / f"out.{suffix}")[-1] == pytest.approx(3598, abs=FRAME_S)
        last = read_video(tmp_path / f"out.{suffix}")[-1]
        assert float(last.time) == pytest.approx(float(times[-1]), abs=FRAME_S)


def test_joined_broadcast_files_become_one_timeline(tmp_path):
    part = make(tmp_path / "part.ts", 60, sound=[("mp2", 48000)], options={"bf": "0"}).read_bytes()
    (tmp_path / "in.ts").write_bytes(part * 2)
    transcode(tmp_path / "in.ts", tmp_path / "out.mkv")
    times = [p.time for p in pictures(tmp_path / "out.mkv")]
    assert len(times) == 120 and times == sorted(set(times)) and times[-1] < 5
    second = times[60] - times[0]
    assert clicks(tmp_path / "out.mkv") == pytest.approx([1, 2, second + 1, second + 2], abs=FRAME_S)


def cues(path):
    with av.open(str(path)) as source:
        found = []
        for packet in source.demux(subtitles=0):
            for cue in packet.decode() if packet.size else ():
                found.append(
                    (
                        float(packet.pts * packet.time_base),
                        float(packet.duration * packet.time_base),
                        cue.dialogue,
                    )
                )
        return [cue for cue in found if cue[2]]


def test_subtitles_chapters_and_tags_survive_both_ways(tmp_path):
    (tmp_path / "in.srt").write_text(
        "1\n00:00:00,200 --> 00:00:00,700\nGrüße\n\n2\n00:00:01,000 --> 00:00:01,500\nBye\n"
    )
    chapters = [
        {"id": n + 1, "start": n, "end": n + 1, "time_base": Fraction(1), "metadata": {"title": f"Part {n}"}}
        for n in range(2)
    ]
    with av.open(str(tmp_path / "in.srt")) as text:

        def setup(output, _):
            output.set_chapters(chapters)
            output.metadata["title"] = "Holiday"
            track = output.add_stream_from_template(text.streams[0])
            for packet in filter(lambda packet: packet.size, list(text.demux())):
                packet.stream = track
                yield packet

        source = make(tmp_path / "in.mkv", 50, setup=setup)
    for name, notices in (("a.mp4", 1), ("b.mp4", 0), ("c.mkv", 1), ("d.mkv", 0)):
        assert len(transcode(source, tmp_path / name)) == notices
        source = tmp_path / name
        assert cues(source) == [(0.2, 0.5, "Grüße".encode()), (1.0, 0.5, b"Bye")]
        with av.open(str(source)) as result:
            assert result.metadata["title"] == "Holiday"
            found = [
                (float(each["start"] * each["time_base"]), each["metadata"]["title"])
                for each in result.chapters()
            ]
            assert found == [(0, "Part 0"), (1, "Part 1")]


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_cover_art_is_kept_and_not_taken_for_the_video(tmp_path, suffix):
    def setup(output, _):
        cover = output.add_stream("png", width=320, height=240, pix_fmt="rgb24")
        cover.disposition = Disposition.attached_pic
        return cover.encode(picture(0, (320, 240), "rgb24")) + cover.encode()

    assert transcode(make(tmp_path / "in.mp4", setup=setup), tmp_path / f"out.{suffix}") == []
    assert [p.width for p in pictures(tmp_path / f"out.{suffix}")] == [64] * 10
    assert [p.width for p in pictures(tmp_path / f"out.{suffix}", stream=1)] == [320]


@pytest.mark.parametrize(
    "name",
    ["cover_art.mp4", "interlaced_sony.mts", "no_initial_keyframe.ts", "odd_161x121.webm", "vfr_android.mp4"],
)
def test_files_from_real_devices(tmp_path, name):
    source = shared(f"formats/{name}")
    Graph.load(
        "restore", input=source, output=tmp_path / "out.mkv", settings={"encode.preset": "ultrafast"}
    ).run()
    before, after = read_video(source), read_video(tmp_path / "out.mkv")
    for trait in ("width", "height", "depth", "rotation", "field_order"):
        assert getattr(after[0], trait) == getattr(before[0], trait)
    assert [float(f.time - after[0].time) for f in after] == pytest.approx(
        [float(f.time - before[0].time) for f in before], abs=0.002
    )
    assert [each for each in streams(tmp_path / "out.mkv") if each[0] != "video"] == [
        each for each in streams(source) if each[0] != "video"
    ]
