"""Files that were cut, that misstate their times, or that hold more than FFmpeg sees."""

import struct
from fractions import Fraction

import av
import pytest

from streamvr import Graph, NodeError
from streamvr.media.input import boxes
from tests.media.conceal.streams import decode, encode
from tests.media.files import clicks, make, transcode
from tests.support import read_video, real_frames, same_pixels

SOUND = [("mp2", 32000)]


def remux(source, target, change=lambda packets: packets, **options):
    """Stores the packets in the order in which `change` gives them."""
    options |= {"max_interleave_delta": "1"}
    with av.open(str(source)) as given, av.open(str(target), "w", container_options=options) as output:
        streams = [output.add_stream_from_template(stream) for stream in given.streams]
        for packet in change([each for each in given.demux() if each.size]):
            packet.stream = streams[packet.stream_index]
            output.mux_one(packet)
    return target


def box(name, contents):
    return struct.pack(">I4s", 8 + len(contents), name) + contents


def notices(path):
    return " ".join(Graph().add("in", "decode", url=path).run().nodes["in"].notices)


@pytest.fixture(scope="module", params=["h264", "hevc"])
def reordered(request, tmp_path_factory):
    path, frames = tmp_path_factory.mktemp("reordered") / "a.mp4", real_frames(count=34, size=(64, 64))
    return encode(path, frames, request.param, b_frames=3, group=17, slices=1, more="open-gop=0")


@pytest.mark.parametrize("kept", [slice(23), slice(24), slice(25), slice(10, 17), slice(11, 17)])
def test_a_cut_or_a_joint_is_no_loss(reordered, tmp_path, kept):
    def cut(packets):
        return packets[kept] if kept.start is None else packets[: kept.start] + packets[kept.stop :]

    path = remux(reordered, tmp_path / "cut.mkv", cut)
    ours = decode(path)
    assert not ours.counts and ours.stamps == decode(path, None).stamps


def test_a_cut_after_the_key_frame_of_an_open_group_is_no_loss(tmp_path):
    whole = encode(tmp_path / "a.ts", real_frames(count=40, size=(64, 48)), "mpeg2", b_frames=2, group=12)
    ours = decode(remux(whole, tmp_path / "cut.ts", lambda packets: packets[:35]))
    assert ours.frames[-1].picture_type == "I" and len(ours.frames) == 35 and not ours.counts


def test_a_trim_is_no_loss(reordered):
    graph = Graph().add("in", "decode", url=reordered, end_s=0.7).add("fix", "conceal", input="in")
    assert not graph.run().nodes["fix"].counts


def test_a_start_beyond_the_end_is_no_damage(reordered):
    with pytest.raises(NodeError, match=r"no picture from 99 s on; it lasts 1\.\d s"):
        Graph().add("in", "decode", url=reordered, start_s=99).run()


@pytest.mark.parametrize("method", ["auto", None])
def test_b_frames_without_offsets_are_shown_in_turn(reordered, tmp_path, method):
    (tmp_path / "a.mp4").write_bytes(
        reordered.read_bytes().replace(b"ctts", b"free").replace(b"edts", b"free")
    )
    found, whole = decode(tmp_path / "a.mp4", method), decode(reordered, None)
    assert not found.counts and found.stamps == whole.stamps and same_pixels(found.frames, whole.frames)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi", "flv", "asf", "mxf", "ivf"])
def test_only_a_truncated_file_is_called_so(tmp_path, suffix):
    codec = {"mxf": "mpeg2video", "avi": "mpeg2video", "ivf": "libvpx"}.get(suffix, "libx264")
    sound = [] if suffix in ("mxf", "ivf") else [("aac", 8000)]
    longer = make(tmp_path / "a.nut", 75, codec=codec, sound=sound)

    def shorten_video(packets):
        return [each for each in packets if each.stream_index or each.pts * each.time_base < 2]

    path = remux(longer, tmp_path / f"a.{suffix}", shorten_video, movflags="faststart")
    assert notices(path) == ""
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    assert "truncated" in notices(path)


def test_an_mp4_that_lost_its_index_says_so(tmp_path):
    path = make(tmp_path / "a.mp4")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(NodeError, match=r"truncated: it has 900 of .* its index is missing"):
        read_video(path)


@pytest.mark.parametrize(("suffix", "ahead_s"), [("ts", 48), ("ts", -5), ("mkv", 48), ("mkv", -48)])
def test_sound_on_another_clock_plays_with_its_pictures(tmp_path, suffix, ahead_s):
    def restamp(packets):
        for packet in packets:
            ticks = round((100 + ahead_s * packet.stream_index) / packet.time_base)
            packet.pts, packet.dts = packet.pts + ticks, packet.pts + ticks
        return packets

    whole = make(tmp_path / "a.nut", 60, sound=SOUND, options={"bf": "0"})
    source = remux(whole, tmp_path / f"a.{suffix}", restamp)
    assert "another clock" in " ".join(transcode(source, tmp_path / "out.mkv"))
    assert clicks(tmp_path / "out.mkv") == pytest.approx([1, 2], abs=0.12)
    assert read_video(tmp_path / "out.mkv")[0].time < 0.2


@pytest.mark.parametrize("suffix", ["ts", "mkv", "mp4"])
def test_sound_that_begins_late_stays_late(tmp_path, suffix):
    def mute_the_start(packets):
        return [each for each in packets if not each.stream_index or each.pts * each.time_base > 2.5]

    whole = make(tmp_path / "a.nut", times=[Fraction(n, 10) for n in range(45)], sound=SOUND)
    assert not transcode(remux(whole, tmp_path / f"a.{suffix}", mute_the_start), tmp_path / "out.mkv")[1:]
    assert clicks(tmp_path / "out.mkv") == pytest.approx([3, 4], abs=0.12)


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (box(b"free", bytes(64)) + box(b"skip", b"old index") + bytes(100), None),
        (box(b"free", b"GPS $GPRMC,120000,A"), "the GPS log"),
        (box(b"gps0", b"\1\2\3\4") + box(b"gsen", b"\5"), "the GPS log, the box 'gsen'"),
        (box(b"udta", box(b"\xa9nam", b"\0\1\0\0a") + box(b"GPMF", b"DEVC")), "the box 'GPMF'"),
        (bytes(range(128, 228)), "100 bytes of unknown data at the file's end"),
    ],
)
def test_boxes_that_ffmpeg_passes_over_are_named(tmp_path, more, named):
    path = make(tmp_path / "a.mp4", 2)
    path.write_bytes(path.read_bytes() + more)
    expected = [f"left out of this mp4 output: {named}"] if named else []
    assert transcode(path, tmp_path / "out.mp4") == expected


def test_a_file_cut_anywhere_is_walked_without_an_error(tmp_path):
    for suffix in ("mp4", "avi", "mkv", "asf"):
        data = make(tmp_path / f"a.{suffix}", 1, codec="mpeg2video").read_bytes()
        assert not boxes.unread_boxes(str(tmp_path / f"a.{suffix}"))
        for length in range(0, 200, 3):
            (path := tmp_path / "cut").write_bytes(data[:length])
            assert boxes.truncation(str(path)) or length < 160
            boxes.unread_boxes(str(path))
