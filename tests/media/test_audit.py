"""What an input has, its output keeps, or a notice names."""

import re
import struct
import zlib

import av
import pytest
from av.stream import Disposition

from streamvr import Graph
from streamvr.media.output.muxing.traits import PictureTraits
from tests.live.servers import running, wait_until
from tests.media.files import make, pictures, transcode
from tests.support import read_video, real_frames, write_video

CAPTIONS = b"\4\x0e\xb5\0\x31GA94\3\x41\xff\xfc\x4f\x4b\xff"  # SEI 4: one pair of A/53 letters
PRIVATE = b"\5\x14" + b"the camera's own" + b"data"
LOCATION = "com.apple.quicktime.location.ISO6709"


def left_out(source, target, **settings):
    return " | ".join(notice for notice in transcode(source, target, **settings) if "left out" in notice)


def copied(source, target):
    """What is left out when the video is copied."""
    node = Graph.load("restore", input=source, output=target).run().nodes["encode"]
    assert node.findings["video"] == "copied"
    return " | ".join(notice for notice in node.notices if "left out" in notice)


def clean(path, **traits):
    return make(path, 20, options={"crf": "10", "bf": "0", "threads": "1"}, **traits)


def with_messages(folder, message, start=0):
    """Raw H.264 that has this SEI message in each picture from `start` on."""
    parts = re.split(rb"(?=\0\0\x01[\x41\x65])", clean(folder / "plain.264").read_bytes())
    unit = b"\0\0\1\6" + message + b"\x80"
    (folder / "in.264").write_bytes(
        parts[0] + b"".join(unit * (n >= start) + p for n, p in enumerate(parts[1:]))
    )
    return folder / "in.264"


def spherical(folder):
    def box(name, content):
        return struct.pack(">I4s", 8 + len(content), name) + content

    added = box(
        b"sv3d", box(b"svhd", bytes(5)) + box(b"proj", box(b"prhd", bytes(16)) + box(b"equi", bytes(20)))
    )
    data = bytearray(clean(folder / "in.mp4").read_bytes())
    at = data.rindex(b"moov")
    for parent in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = data.index(parent, at)
        end = at - 4 + int.from_bytes(data[at - 4 : at])
        data[at - 4 : at] = (end - at + 4 + len(added)).to_bytes(4)
    (folder / "in.mp4").write_bytes(data[:end] + added + data[end:])
    return folder / "in.mp4"


def side_data(path):
    return {item.type.name for item in pictures(path)[-1].side_data.values()}


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "webm", "avi", "y4m"])
def test_a_plain_video_gets_no_notice(tmp_path, suffix):
    assert left_out(make(tmp_path / "in.mp4"), tmp_path / f"out.{suffix}") == ""


@pytest.mark.parametrize(
    ("message", "start", "name"),
    [(CAPTIONS, 0, "captions"), (CAPTIONS, 12, "captions"), (PRIVATE, 3, "private")],
)
def test_data_inside_the_pictures_is_copied_or_named(tmp_path, message, start, name):
    source = with_messages(tmp_path, message, start)
    assert name in left_out(source, tmp_path / "encoded.mp4")
    with av.open(str(source)) as raw, av.open(str(tmp_path / "in.mkv"), "w") as timed:
        track = timed.add_stream_from_template(raw.streams[0])
        for number, packet in enumerate(packet for packet in raw.demux() if packet.size):
            packet.pts = packet.dts = number * packet.duration
            packet.stream = track
            timed.mux(packet)
    assert copied(tmp_path / "in.mkv", tmp_path / "copied.mp4") == ""
    assert side_data(tmp_path / "copied.mp4") == side_data(source) != set()


def test_a_projection_is_copied_where_the_container_holds_it(tmp_path):
    source = spherical(tmp_path)
    assert "360°" in left_out(source, tmp_path / "encoded.mp4")
    assert "360°" in copied(source, tmp_path / "copied.ts")
    for suffix in ("mp4", "mkv"):
        assert copied(source, tmp_path / f"copied.{suffix}") == ""
        assert "SPHERICAL" in side_data(tmp_path / f"copied.{suffix}")


def test_a_phones_location_is_kept_or_named(tmp_path):
    source = make(
        tmp_path / "in.mkv", setup=lambda output, _: output.metadata.update({LOCATION: "+12.3+045.6/"})
    )
    for suffix in ("mov", "mp4"):
        assert left_out(source, tmp_path / f"out.{suffix}") == ""
        with av.open(str(tmp_path / f"out.{suffix}")) as result:
            assert "+12.3+045.6/" in result.metadata.values()
    assert LOCATION.lower() in left_out(source, tmp_path / "out.ts").lower()


def test_a_tracks_title_and_flags_are_kept_or_named(tmp_path):
    def commentary(output, _):
        output.streams.audio[0].metadata["title"] = "The director"
        output.streams.audio[0].disposition = Disposition.comment

    source = make(tmp_path / "in.mkv", sound=[("aac", 48000)], setup=commentary)
    assert left_out(source, tmp_path / "out.mkv") == ""
    assert "the tag 'title' of the sound, the flag 'comment'" in left_out(source, tmp_path / "out.ts")


def test_colour_tags_and_siting_are_kept_or_named(tmp_path):
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 18}
    source = make(tmp_path / "in.mp4", options={"chroma_sample_location": "topleft"}, **tags)
    assert left_out(source, tmp_path / "out.mkv", codec="h264") == ""
    assert read_video(tmp_path / "out.mkv")[0].colour.siting == "topleft"
    assert "colour matrix, the colour primaries, the transfer" in left_out(source, tmp_path / "out.y4m")
    assert "chroma siting" in left_out(source, tmp_path / "out.ts", codec="mpeg2")
    assert "chroma siting" not in left_out(source, tmp_path / "%d.jpg")


def test_pictures_name_their_profile_and_the_sound(tmp_path):
    data = write_video(tmp_path / "in.png", real_frames(count=1)).read_bytes()
    chunk = b"iCCP" + b"screen\0\0" + zlib.compress(bytes(200))
    chunk = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    (tmp_path / "in.png").write_bytes(data[:33] + chunk + data[33:])
    assert "ICC profile" in left_out(tmp_path / "in.png", tmp_path / "out.jpg")
    assert "sound track 1" in left_out(make(tmp_path / "in.mkv", sound=[("aac", 8000)]), tmp_path / "%d.png")


def test_side_data_that_nobody_thought_of_is_named(tmp_path):
    frames = [frame.replace(extras=frozenset({"SMELL_MAP"})) for frame in real_frames(count=2)]
    graph = Graph().feed("frames", frames).add("encode", "encode", input="frames", url=tmp_path / "out.mp4")
    assert "smell map" in graph.run().nodes["encode"].notices[0]
    assert not PictureTraits.of(frames[0].replace(extras=frozenset({"MOTION_VECTORS"}))).side_data


def test_a_live_recording_names_captions_while_it_runs(tmp_path):
    graph = Graph().add("camera", "decode", url=with_messages(tmp_path, CAPTIONS, 2), realtime=True)
    with running(graph.add("encode", "encode", input="camera", url=tmp_path / "out.mp4")) as run:
        wait_until(lambda: run.report().nodes["encode"].notices)
    assert run.result().nodes["encode"].notices == ["left out of this mp4 output: the closed captions"]
