"""Where the input is encoded again, the quality follows it."""

from fractions import Fraction

import pytest

from streamvr import Graph
from tests.media.copying.support import decoded, filmed, following, footage, packets
from tests.media.output.support import camera
from tests.support import psnr, read_video, run_cli, write_video


def size(path):
    return sum(map(len, packets(path)))


@pytest.mark.parametrize("crf", [16, 26, 36])
def test_an_encode_is_no_larger_than_its_input_and_keeps_most_of_it(tmp_path, crf):
    truth = footage((40, 0))
    source = write_video(tmp_path / "in.mkv", truth, crf=crf, options={"g": 20})
    following(source, tmp_path / "out.mkv", codec="h264").run()
    assert 0.6 < size(tmp_path / "out.mkv") / size(source) <= 1
    assert psnr(read_video(tmp_path / "out.mkv"), truth) > psnr(read_video(source), truth) - 3


@pytest.mark.parametrize(("codec", "target"), [("vp9", "out.mp4"), ("h264", "out.webm"), ("h264", "out.264")])
def test_it_holds_across_codecs(tmp_path, codec, target):
    source = write_video(tmp_path / "in.mkv", footage((30, 0)), codec=codec, crf=26)
    report = following(
        source, tmp_path / target, codec="h264" if codec == "vp9" else None, options={"bf": 0}
    ).run()
    assert len(read_video(tmp_path / target)) == 30 and size(tmp_path / target) <= 1.1 * size(source)
    assert not [notice for notice in report.nodes["encode"].notices if "timing" in notice]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(("codec", "name"), [("h264", "out.mp4"), ("h264", "out.ts"), ("hevc", "out.mp4")])
def test_the_quality_falls_when_the_input_gets_smaller(tmp_path, codec, name, live):
    """Two frames a second, and a short look-ahead, so that the sizes are soon compared."""
    frames = read_video(filmed(tmp_path / "in.mkv", footage((120, 0))))
    frames = [
        frame.replace(time=Fraction(n, 2), duration=None, coded_bytes=4000 if n < 40 else 500)
        for n, frame in enumerate(frames)
    ]
    graph = camera(frames) if live else Graph().feed("camera", frames)
    settings = {"codec": codec, "preset": "ultrafast", "follow_input": True}
    graph.add("encode", "encode", input="camera", url=tmp_path / name, **settings).run()
    sizes = [len(packet) for packet in packets(tmp_path / name)]
    assert sum(sizes[100:]) < 0.6 * sum(sizes[20:40])
    assert [time for time, _ in decoded(tmp_path / name)] == [n / 2 for n in range(120)]


def test_a_noisy_file_comes_out_better_and_smaller(tmp_path):
    truth, source = footage((30, 0)), filmed(tmp_path / "in.mkv", footage((30, 8)))
    assert run_cli("restore", source, tmp_path / "out.mkv", "--preset", "live").returncode == 0
    assert psnr(read_video(tmp_path / "out.mkv"), truth) > psnr(read_video(source), truth) + 2
    assert size(tmp_path / "out.mkv") < 0.8 * size(source)


def test_a_plain_opening_does_not_set_the_quality_of_what_follows(tmp_path):
    frames = footage((240, 0))
    frames[:45] = [frame.with_planes(plane * 0 + 128 for plane in frame.planes) for frame in frames[:45]]
    source = write_video(tmp_path / "in.mkv", frames, crf=28)
    following(source, tmp_path / "out.mkv", codec="h264").run()
    ours, theirs = (sum(map(len, packets(path)[140:])) for path in (tmp_path / "out.mkv", source))
    assert ours < theirs and size(tmp_path / "out.mkv") < 1.5 * size(source)
