"""The best picture of a moment."""

import weakref
from fractions import Fraction

import cv2
import numpy as np
import pytest

from streamvr import Context, Frame, Graph, NodeError
from streamvr.nodes.denoise import Denoise
from streamvr.still.gathering import gather
from streamvr.still.graph import still_graph
from streamvr.still.node import Still
from tests.support import add_noise, psnr, read_video, real_frames, run_cli, write_video

SIZE = (96, 64)


def timed(frames, rate=25):
    return [frame.replace(time=Fraction(i, rate), rate=Fraction(rate)) for i, frame in enumerate(frames)]


def still(frames, index):
    node = Still(denoise=Denoise(), moment_s=float(frames[index].time), start_s=0)
    (picture,) = node.run(Context(), iter(frames))
    return picture


def denoised(frames, index):
    near = frames[max(index - 16, 0) : index + 17]
    return list(Denoise(preset="best").run(Context(), iter(near)))[min(index, 16)]


def written(source, target, **settings):
    still_graph(Graph.load("restore", input=source, output=target, settings=settings)).run(overwrite=True)
    return cv2.imread(str(target))


def test_a_still_scene_gains_from_far_frames_though_the_light_changes():
    (scene,) = real_frames(count=1, size=SIZE)
    dimmer = scene.with_planes([(scene.luma * 0.8).astype(np.uint8), *scene.planes[1:]])
    noisy = add_noise(timed([dimmer] * 200 + [scene] * 40 + [dimmer] * 200), 12)
    assert psnr([still(noisy, 220)], [scene]) > psnr([denoised(noisy, 220)], [scene]) + 3


@pytest.mark.parametrize("plane", [0, 1])
@pytest.mark.parametrize("there", [True, False])
def test_what_comes_or_goes_leaves_no_ghost(plane, there):
    (empty,) = real_frames(count=1, size=SIZE)
    planes, place = [np.array(each) for each in empty.planes], np.s_[8:24, 8:24]
    planes[plane][place] += 10
    now, then = (empty.with_planes(planes), empty)[:: 1 if there else -1]
    picture = still(add_noise(timed([then] * 150 + [now] * 30 + [then] * 150), 12), 165)
    assert abs(np.mean(picture.planes[plane][place] - now.planes[plane][place].astype(float))) < 1.5


def test_a_moving_scene_is_better_than_the_restored_frame():
    clean = real_frames("bikes", 33, (160, 68), start=35)
    noisy = add_noise(clean, 12)
    assert psnr([still(noisy, 16)], [clean[16]]) > psnr([denoised(noisy, 16)], [clean[16]])


def test_other_shots_and_sizes_are_left_out():
    clean = real_frames(count=6, size=SIZE)
    other, small = real_frames("bikes", 6, SIZE), real_frames(count=6, size=(48, 32))
    picture = still(add_noise(timed([*other, *clean, *small]), 8), 6)
    assert psnr([picture], clean[:1]) > 32


def test_few_frames_are_held_however_many_pass():
    alive = weakref.WeakSet()

    def frames():
        for index in range(3000):
            alive.add(frame := Frame((np.zeros((8, 8), np.uint8),), Fraction(index, 25)))
            assert len(alive) < 40
            yield frame

    around = gather(frames(), 100.01)
    assert around.moment.time == 100 and len(around.stretches) <= 32


def test_the_picture_is_that_moments_upright_and_in_its_colours(tmp_path):
    frames = timed(real_frames(count=100, size=SIZE), rate=2)
    colour = type(frames[0].colour)(full_range=True, matrix=1)
    frames = [frame.replace(rotation=90, colour=colour) for frame in frames]
    source = write_video(tmp_path / "in.mp4", frames, lossless=True)
    for name, start_s, index in [("a.png", 0, 0), ("b.png", 41.2, 82), ("c.jpg", 49.9, 99)]:
        picture = written(source, tmp_path / name, **{"decode.start_s": start_s})
        scores = [cv2.PSNR(picture, frame.to_bgr()) for frame in frames]
        assert np.argmax(scores) == index and max(scores) > 33
    with pytest.raises(NodeError, match=r"ends at 50\.00 s, so it has no picture at 55\.00 s"):
        written(source, tmp_path / "late.png", **{"decode.start_s": 55})
    assert not list(tmp_path.glob("late*"))


def test_interlaced_video_gives_one_instant(tmp_path):
    frames = []
    for index in range(8):
        luma = np.full((64, 96), 60, np.uint8)
        for field in (0, 1):
            luma[field::2, 4 * (2 * index + field) :][:, :24] = 200
        frames.append(Frame((luma,), field_order="top"))
    picture = still(timed(frames), 4).luma.astype(int)
    assert np.abs(np.diff(picture, axis=0)).max() < 20


def test_a_live_source_is_watched_for_a_while(tmp_path):
    (scene,) = real_frames(count=1, size=SIZE)
    source = write_video(tmp_path / "in.y4m", add_noise(timed([scene] * 100), 10))
    picture = written(source, tmp_path / "now.png", **{"decode.realtime": True, "decode.end_s": 1})
    assert cv2.PSNR(picture, scene.to_bgr()) > cv2.PSNR(read_video(source)[0].to_bgr(), scene.to_bgr()) + 6


@pytest.mark.parametrize(
    ("source", "target"), [("a.mp4", "%04d.png"), ("a.jpg", "b.png"), ("a.mp4", "b.mp4")]
)
def test_other_jobs_are_left_as_they_are(source, target):
    assert still_graph(Graph.load("restore", input=source, output=target)) is None


def test_the_command_brightens_a_still_and_compares_it(tmp_path):
    (scene,) = real_frames(count=1, size=SIZE)
    dark = scene.with_planes([scene.luma // 8 + 16, *(plane // 8 + 112 for plane in scene.planes[1:])])
    write_video(tmp_path / "in.y4m", add_noise(timed([dark] * 30), 3))
    flags = ["--start", "0:00.5", "--brighten", "--compare", "side-by-side"]
    done = run_cli("restore", "in.y4m", "out.png", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    before, after = np.hsplit(cv2.imread(str(tmp_path / "out.png"), cv2.IMREAD_GRAYSCALE), 2)
    assert after.mean() > 2 * before.mean()
    assert np.corrcoef(after[:, 1:].ravel(), scene.luma[:, 1:].ravel())[0, 1] > 0.95  # but for the seam
