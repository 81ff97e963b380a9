from fractions import Fraction
from itertools import pairwise

import cv2
import numpy as np
import pytest

from streamvr import Frame
from streamvr.nodes.hold import Hold
from streamvr.restoration.holding import runs
from streamvr.restoration.holding.blocks import compare, plain_compare_and_add
from tests.restoration.faults import filtered
from tests.restoration.fixed_camera import filmed, gains, grainy, staged, view
from tests.support import add_noise, read_video, real_frames, same_pixels, write_video


def held(frames, **options):
    return filtered(Hold(**options), frames)[0]


def changes(frames):
    return np.array([np.mean(a.luma != b.luma) for a, b in pairwise(frames)])


@pytest.mark.parametrize(("block", "depth"), [((8, 8), 8), ((4, 4), 8), ((8, 4), 10)])
def test_the_kernel_matches_its_twin(block, depth):
    random, level = np.random.default_rng(0), 1 << (depth - 8)
    lengths = random.integers(1, 200, (70, 5)).astype(np.float32)
    plane, mean = random.integers(0, 1 << depth, (2, 70 * block[0], 5 * block[1]))
    plane = plane.astype(np.uint8 if depth == 8 else np.uint16)
    plane.setflags(write=False)
    sums = (mean * np.kron(lengths, np.ones(block))).astype(np.float32)
    twins_sums = sums.astype(float)
    expected = plain_compare_and_add(plane, twins_sums, lengths)
    (found,) = compare([plane], [sums], lengths, depth)
    for ours, theirs, power in zip(found, expected, (1, 2, 1, 1, 2), strict=True):
        np.testing.assert_allclose(ours * level**power, theirs, rtol=1e-3, atol=0.01 * level)
    np.testing.assert_array_equal(sums, twins_sums)


@pytest.mark.parametrize("coded", [True, False])
def test_a_still_scene_gains_from_its_first_frame_on_and_stays_the_same(tmp_path, coded):
    truth = staged(96)
    sent = filmed(truth, tmp_path / "night.mkv", sigma=4, crf=22) if coded else grainy(truth, 4)
    result = held(sent)
    assert gains(result, sent, truth)[[0, -1]].min() > (2.5 if coded else 9)
    assert np.median(changes(result)) < 0.02
    assert [frame.time for frame in result] == [frame.time for frame in sent]


def test_drifting_light_is_followed_without_a_patchwork():
    def dawn(time, planes):
        planes[0] += time / 10 * np.linspace(0.5, 1, planes[0].shape[1])

    truth = staged(120, dawn, planes=[np.full_like(plane, 90) for plane in view()])
    result = held(grainy(truth, 3))
    errors = np.stack(
        [
            cv2.resize(a.luma - 1.0 * b.luma, (32, 18), interpolation=3)
            for a, b in zip(result, truth, strict=False)
        ]
    )
    assert np.abs(errors.mean(axis=(1, 2))).max() < 1.2
    assert np.quantile(np.abs(np.diff(errors, axis=2)), 0.99) < 1.2
    assert np.mean(changes(result) > 0.05) < 0.3


def test_a_camera_that_moves_is_not_smeared():
    wide = view(size=(400, 144))
    pan = [
        [plane[:, 2 * time // step :][:, : 256 // step] for plane, step in zip(wide, (1, 2, 2), strict=False)]
        for time in range(30)
    ]
    sent = add_noise(staged(30, lambda time, _: pan[time]), 2)
    errors = [np.mean((a.luma - 1.0 * b.luma) ** 2) for a, b in zip(held(sent), sent, strict=True)]
    assert max(errors) < 2


def test_key_frames_are_asked_for_in_time_and_where_activity_begins():
    def visitor(time, planes):
        if time >= 70:
            planes[0][20:60, time - 70 : time - 40] = 16

    frames = staged(100, visitor, planes=view(size=(96, 64)))
    slow = [frame.replace(time=Fraction(at), rate=Fraction(1)) for at, frame in enumerate(frames)]
    keys = [at for at, frame in enumerate(held(slow, look_ahead_s=25)) if frame.figures.get("key_frame")]
    assert keys[:2] == [25, 50] and 70 <= keys[2] <= 74


def test_frames_wait_only_while_there_is_room(monkeypatch):
    monkeypatch.setattr(runs, "_MOST_BYTES", 0)
    random, taken = np.random.default_rng(0), []

    def busy():
        for at in range(40):
            taken.append(
                Frame((random.integers(0, 256, (5, 6), np.uint8).repeat(8, 0).repeat(8, 1),), at / 25)
            )
            yield taken[-1]

    result = []
    for frame in Hold().run(None, busy()):
        result.append(frame)
        assert len(taken) - len(result) < 8
    assert np.mean([np.abs(a.luma - 1.0 * b.luma).mean() for a, b in zip(result, taken, strict=True)]) < 1


def test_any_layout_comes_through_and_may_change():
    small, large = (real_frames(count=1, size=size)[0] for size in [(38, 22), (64, 48)])
    deep = large.replace(planes=[plane.astype(np.uint16) * 4 + 1 for plane in large.planes], depth=10)
    odd = Frame((large.luma[:21, :35],))
    pictures = [each for each in (small, deep, odd) for _ in range(3)]
    frames = [frame.replace(time=Fraction(at, 25)) for at, frame in enumerate(pictures)]
    assert same_pixels(held(frames), frames)


@pytest.mark.parametrize("codec", ["x264", "x265"])
def test_an_encoder_codes_the_regions_finer_that_come_late(tmp_path, codec):
    none, corner = np.zeros((2, 18, 22), bool)
    corner[:8, :8] = True
    frames = add_noise(real_frames(count=1) * 60, 8)
    asking = [
        each.replace(time=at / 25, maps={"finer": corner if at >= 50 else none})
        for at, each in enumerate(frames)
    ]
    options = {f"{codec}-params": "aq-mode=1:aq-strength=0.001:bframes=0"}
    written = read_video(
        write_video(tmp_path / "out.mkv", asking, codec=f"lib{codec}", crf=18, options=options)
    )
    before, after = (np.abs(written[at].luma - 1.0 * frames[at].luma)[:64, :64].mean() for at in (45, 55))
    assert after < 0.7 * before
