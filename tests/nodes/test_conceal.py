"""The conceal node, and the damage node that gives it something to do."""

import numpy as np
import pytest

from streamvr import Graph
from streamvr.errors import GraphError
from streamvr.media.conceal import install, self_test
from tests.support import psnr, read_video, real_frames, same_pixels, write_video


def damage(path, frames, **options):
    return Graph().feed("frames", frames).add("damage", "damage", input="frames", url=path, **options).run()


def concealing(path, **options):
    return Graph().add("decode", "decode", url=path).add("conceal", "conceal", input="decode", **options)


@pytest.mark.parametrize(
    ("codec", "name"), [("h264", "clip.mp4"), ("hevc", "clip.mkv"), ("mpeg2", "clip.ts")]
)
def test_what_damage_loses_is_concealed_and_counted(tmp_path, codec, name):
    frames, path = real_frames(count=16), tmp_path / name
    made = damage(path, frames, codec=codec, sigma=0, crf=4, loss=0.1, seed=1)
    assert made.nodes["damage"].counts["lost_slices"] > 0
    assert [each.name for each in tmp_path.iterdir()] == [name]
    graph = concealing(path).add("encode", "encode", input="conceal", url=tmp_path / "out.y4m")
    counts, repaired = graph.run().nodes["conceal"].counts, list(concealing(path).frames("conceal"))
    masks = [frame.loss_mask for frame in repaired if frame.loss_mask is not None]
    assert masks
    assert (counts["damaged_frames"], counts["lost_blocks"]) == (len(masks), np.sum(masks))
    assert [frame.time for frame in repaired] == [frame.time for frame in frames]
    assert psnr(repaired, frames) > 28


def test_damage_follows_its_seed_and_its_sigma(tmp_path):
    frames = real_frames(count=6)
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        damage(tmp_path / f"{name}.mkv", frames, seed=seed, sigma=10, crf=1, loss=0.2)
    a, b, c = (read_video(tmp_path / f"{name}.mkv") for name in "abc")
    assert same_pixels(a, b)
    assert not same_pixels(a[:1], c[:1])
    assert np.std(a[0].luma - frames[0].luma.astype(float)) == pytest.approx(10, abs=0.5)


def test_damage_needs_a_container_that_keeps_timestamps(tmp_path):
    with pytest.raises(GraphError, match=r"\.mkv"):
        damage(tmp_path / "clip.y4m", real_frames(count=2))


def test_other_codecs_pass_through(tmp_path):
    path = write_video(tmp_path / "clip.webm", real_frames(count=4))
    assert same_pixels(concealing(path).frames("conceal"), read_video(path))


def test_an_ffmpeg_that_fails_the_self_test_conceals_by_itself(tmp_path, monkeypatch, caplog):
    assert self_test.decoder_cooperates()
    monkeypatch.setattr(install, "decoder_cooperates", lambda: False)
    damage(tmp_path / "clip.mkv", real_frames(count=6), loss=0.2)
    assert [frame.loss_mask for frame in concealing(tmp_path / "clip.mkv").frames("conceal")] == [None] * 6
    assert caplog.text.count("its own concealment") == 1


def test_the_shipped_graphs(tmp_path):
    clean, damaged = write_video(tmp_path / "clean.y4m", real_frames(count=8)), tmp_path / "damaged.mkv"
    Graph.load("damage", input=clean, output=damaged, settings={"damage.loss": 0.1}).run()
    settings = {"conceal.method": "paper"}
    report = Graph.load("conceal", input=damaged, output=tmp_path / "out.y4m", settings=settings).run()
    assert report.nodes["conceal"].counts["damaged_frames"] > 0
    assert len(read_video(tmp_path / "out.y4m")) == 8
