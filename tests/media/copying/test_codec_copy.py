"""`codec: copy` writes the input's own packets, whatever becomes of its frames."""

import av
import pytest

from streamvr import Graph, GraphError, NodeError
from streamvr.graph.spec import NodeSpec
from streamvr.media.input.settings import InputSettings
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.copy_rules import copy_obstacle
from streamvr.node import Node
from tests.media.conceal.streams import encode
from tests.media.copying.support import decoded, filmed, footage, packets, without_a_slice
from tests.media.files import clicks, make, pictures, transcode


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return filmed(tmp_path_factory.mktemp("copy") / "in.mp4", footage((40, 0), size=(64, 48)), b_frames=3)


def test_only_the_first_picture_is_decoded(tmp_path, source):
    seen, graph = [], Graph().add("decode", "decode", url=source)

    class Watching(Node):
        def needs_pixels(self):
            return False

        def run(self, context, frames):
            for frame in frames:
                seen.append(frame.pixels)
                yield frame

    graph._with(NodeSpec("watch", {"type": "watch", "input": "decode"}, instance=Watching()))
    graph.add("encode", "encode", input="watch", url=tmp_path / "out.mkv", codec="copy").run()
    assert seen == ["decoded"] + ["stale"] * 39
    assert packets(tmp_path / "out.mkv") == packets(source)


def test_packets_are_taken_before_anything_is_concealed_or_dropped(tmp_path):
    class Dropping(Node):
        def run(self, context, frames):
            yield from (frame for number, frame in enumerate(frames) if number % 3 == 0)

    damaged = without_a_slice(encode(tmp_path / "a.mkv", footage((22, 0)), "h264"), tmp_path / "in.mkv", 14)
    graph = Graph().add("decode", "decode", url=damaged, live=True).add("conceal", "conceal", input="decode")
    entries = {"type": "drop", "input": "conceal", "queue": {"when_full": "block"}}
    graph._with(NodeSpec("drop", entries, instance=Dropping()))
    report = graph.add("encode", "encode", input="drop", url=tmp_path / "out.mkv", codec="copy").run()
    assert report.nodes["conceal"].counts["damaged_frames"] == 1
    assert packets(tmp_path / "out.mkv") == packets(damaged)
    assert [picture.time for picture in pictures(tmp_path / "out.mkv")] == [n / 25 for n in range(22)]


def test_it_begins_at_the_key_frame_before_with_its_sound_and_says_so(tmp_path):
    source = make(tmp_path / "in.mp4", 60, sound=[("aac", 48000)], options={"g": "20", "sc_threshold": "0"})
    (notice,) = transcode(source, tmp_path / "out.mkv", codec="copy", decode__start_s=1.2)
    assert "starts at 0.80 s, not 1.2 s" in notice
    assert packets(tmp_path / "out.mkv") == packets(source)[20:]
    assert clicks(tmp_path / "out.mkv") == pytest.approx([0.2, 1.2], abs=0.01)


def test_segments_of_open_gops_lose_no_picture(tmp_path):
    source = filmed(tmp_path / "in.mp4", footage((30, 0), size=(64, 48)), "hevc", b_frames=3)
    transcode(source, tmp_path / "parts" / "%H%M%S.mp4", codec="copy", segment_s=0.4)
    parts = list((tmp_path / "parts").iterdir())
    kept = {samples.tobytes() for part in parts for _, samples in decoded(part)}
    assert len(parts) == 3 and kept == {samples.tobytes() for _, samples in decoded(source)}


def test_what_a_copy_cannot_do_is_said(tmp_path, source):
    with pytest.raises(GraphError, match="takes no crf"):
        transcode(source, tmp_path / "out.mp4", codec="copy", crf=20)
    with pytest.raises(NodeError, match="webm can't hold h264"):
        transcode(source, tmp_path / "out.webm", codec="copy")
    bare = filmed(tmp_path / "in.264", footage((12, 0), size=(64, 48)), b_frames=2)
    with pytest.raises(NodeError, match="B-frames have no timestamps"):
        transcode(bare, tmp_path / "out.mp4", codec="copy")
    assert list(tmp_path.iterdir()) == [bare]
    graph = Graph().add("decode", "decode", url=source).add("flip", "filter", input="decode", chain="hflip")
    report = graph.add("encode", "encode", input="flip", url=tmp_path / "out.mp4", codec="copy").run()
    assert "without the changes to the picture" in report.nodes["encode"].notices[0]


@pytest.mark.parametrize(
    ("trim", "name", "obstacle"),
    [
        ({"start_s": 0.4, "end_s": 1.4}, "out.mp4", None),
        ({"start_s": 0.5}, "out.mp4", "it does not start at a key frame"),
        ({"end_s": 1.3}, "out.mp4", "its last B-frames need a picture after end_s"),
        ({}, "out.webm", "webm can't hold h264 video"),
    ],
)
def test_whether_a_copy_would_be_exact_is_known_beforehand(source, trim, name, obstacle):
    assert copy_obstacle(InputSettings(url=str(source), **trim), OutputSettings(url=name)) == obstacle


def test_tags_are_added_to_the_inputs(tmp_path):
    source = make(tmp_path / "in.mp4", setup=lambda output, _: output.metadata.update(title="porch"))
    transcode(source, tmp_path / "out.mp4", codec="copy", tags={"comment": "kept"})
    with av.open(str(tmp_path / "out.mp4")) as file:
        assert (file.metadata["title"], file.metadata["comment"]) == ("porch", "kept")
