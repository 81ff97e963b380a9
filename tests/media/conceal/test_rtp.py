import pytest

from tests.media.conceal import network
from tests.media.conceal.streams import encode
from tests.support import read_video, real_frames, same_pixels, write_video


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_lossy_link_looks_better_with_the_node(tmp_path, codec):
    frames = real_frames("bikes", 40, (320, 136), start=138)
    path = encode(tmp_path / "clip.ts", frames, codec, group=20, slices=2, bitrate="500k")
    sent, name = network.datagrams(path, size=500)
    kept = network.surviving(sent, 0.02, seed=1)
    assert len(sent) > 2 * 2 * len(frames), "slices should be fragmented"
    assert len(kept) < len(sent)
    ours, theirs = (network.receive(tmp_path, kept, name, conceal) for conceal in (True, False))
    assert len(ours) == len(frames)
    intact = read_video(path)
    assert network.scores(ours, intact).mean() > network.scores(theirs, intact).mean() + 1


@pytest.mark.parametrize("codec", ["h264", "mpeg4"])
def test_a_sound_link_is_bit_exact(tmp_path, codec):
    path = write_video(tmp_path / "clip.ts", real_frames(count=20), codec=codec)
    assert same_pixels(network.receive(tmp_path, *network.datagrams(path, size=400), True), read_video(path))
