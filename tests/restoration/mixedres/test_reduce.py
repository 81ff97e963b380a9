from fractions import Fraction

import numpy as np
import pytest

from streamvr import Frame
from streamvr.node import Context
from streamvr.nodes.reduce import Reduce
from tests.support import add_noise, real_frames, same_pixels


def reduced(frames, **options):
    return list(Reduce(**options).run(Context(), iter(frames)))


def key_numbers(frames, **options):
    return [number for number, frame in enumerate(reduced(frames, **options)) if not frame.is_reduced]


def test_key_frames_are_whole_and_the_rest_are_means_of_areas():
    frames = real_frames(count=7)
    result = reduced(frames)
    assert same_pixels(result[::3], frames[::3])
    assert [frame.time for frame in result] == [frame.time for frame in frames]
    assert [plane.shape for plane in result[1].planes] == [(36, 44), (18, 22), (18, 22)]
    np.testing.assert_allclose(
        result[1].luma, frames[1].luma.reshape(36, 4, 44, 4).mean(axis=(1, 3)), atol=0.5
    )


def test_a_new_size_starts_with_a_key_frame():
    assert key_numbers(real_frames(count=2) + real_frames(count=4, size=(64, 48))) == [0, 2, 5]


def test_adaptive_takes_the_next_key_frame_early_at_a_cut():
    frames = real_frames(count=7) + real_frames("bikes", 14, (176, 144))
    assert key_numbers(frames, between=4) == [0, 5, 10, 15, 20]
    assert key_numbers(frames, between=4, keys="adaptive") == [0, 5, 7, 15, 20]


def test_adaptive_takes_one_key_frame_when_something_appears_and_none_as_it_moves_on():
    scene, frames = real_frames(count=1)[0], []
    for number in range(30):
        luma = scene.luma.copy()
        if number >= 13:
            luma[90:106, 2 * number : 2 * number + 16] = 235
        frames.append(Frame((luma,), time=Fraction(number, 25)))
    assert key_numbers(add_noise(frames, 5), between=9, keys="adaptive") == [0, 10, 13]


@pytest.mark.parametrize("between", [1, 2, 6])
def test_adaptive_keeps_to_the_budget_however_many_cuts_there_are(between):
    random = np.random.default_rng(0)
    frames = [Frame((np.full((16, 16), 9, np.uint8),), scene_cut=random.random() < 0.5) for _ in range(200)]
    keys = key_numbers(frames, between=between, keys="adaptive")
    assert 0 <= len(keys) - len(key_numbers(frames, between=between)) <= 2
    assert np.diff(keys).max() <= 3 * (between + 1)
