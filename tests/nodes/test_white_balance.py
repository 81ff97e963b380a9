from fractions import Fraction

import cv2
import numpy as np
import pytest

from streamvr import Frame
from streamvr.nodes.white_balance import WhiteBalance
from streamvr.restoration.colour import balancing
from streamvr.rgb import BT601, from_interleaved
from tests.restoration.faults import filtered
from tests.support import real_frames

SODIUM, TUBE, SHADE = (1, 0.55, 0.22), (0.65, 1, 0.5), (0.45, 0.7, 1)


def photograph(name="bigbuckbunny"):
    return real_frames(name, 1, (256, 144), start=40)[0].to_rgb().astype(float)


def under(light, picture, time=0):
    shown = np.rint(picture * np.power(light, 1 / 2.2)).clip(0, 255).astype(np.uint8)
    return Frame(from_interleaved(shown, rgb=True), Fraction(time, 5), colour=BT601)


def balanced(frames):
    return filtered(WhiteBalance(), frames)[0]


def hue_error(frame, picture):
    ours, true = (
        each / np.linalg.norm(each, axis=2, keepdims=True) for each in (frame.to_rgb() + 8.0, picture + 8)
    )
    return np.linalg.norm(ours - true, axis=2).mean()


def sunset():
    sky = np.uint8([[(110, 60, 70)], [(220, 100, 50)], [(255, 190, 70)], [(230, 110, 40)]])
    picture = cv2.resize(sky, (256, 144)).astype(float)
    picture[110:] = photograph()[110:] / 6
    return picture


def field():
    blades = cv2.resize(np.random.default_rng(0).uniform(0.6, 1.3, (48, 85)), (256, 144))
    return blades[..., None] * np.linspace((70, 120, 35), (120, 135, 45), 256)


def infrared():
    grey = photograph().mean(axis=2, keepdims=True)
    return grey * np.linspace((1, 0.62, 0.9), (0.9, 0.68, 1), 256)


@pytest.mark.parametrize("light", [SODIUM, TUBE, SHADE])
def test_a_cast_is_taken_away_from_the_first_frame(light):
    sent = under(light, photograph())
    (result,) = balanced([sent])
    assert hue_error(result, photograph()) < 0.3 * hue_error(sent, photograph())
    np.testing.assert_array_equal(result.luma, sent.luma)


@pytest.mark.parametrize("scene", [photograph, lambda: photograph("carphone"), sunset, field, infrared])
def test_a_scene_keeps_its_own_colours(scene):
    sent = under((1, 1, 1), scene())
    assert balanced([sent])[0] is sent


def test_a_white_caption_stays_white():
    picture = photograph() * 0.6
    picture[:6, :40] = 250 / np.power(SODIUM, 1 / 2.2)
    sent = under(SODIUM, picture)
    (result,) = balanced([sent])
    assert result is not sent and result.to_rgb()[:6, :40].min() > 245


def test_it_ignores_a_passing_light_and_follows_a_lasting_one_without_a_jump():
    lights = [SODIUM] * 40 + [(1, 1, 1)] * 8 + [SODIUM] * 32 + [(1, 1, 1)] * 90
    picture, meter = photograph(), balancing.CastMeter()
    found = [meter.light(under(light, picture, time)) for time, light in enumerate(lights)]
    blues = np.array([1 if light is None else light[2] for light in found])
    assert np.ptp(blues[:80]) < 0.01 and found[-1] is None and np.abs(np.diff(blues)).max() < 0.06


@pytest.mark.parametrize("depth", [8, 10])
def test_the_kernel_matches_its_twin(depth):
    level, random = 1 << (depth - 8), np.random.default_rng(0)
    ranges = [(0, 256), (90, 170), (90, 170)]
    planes = [random.integers(low * level, high * level, (9, 35)) for low, high in ranges]
    frame = Frame(tuple(plane.astype(np.uint8 if depth == 8 else np.uint16) for plane in planes), depth=depth)
    light, yuv = np.array([1, 0.5, 0.1]), (np.stack(planes, axis=2) / level - (16, 128, 128)) / 219
    plain = (128 + 219 * balancing.plain_balance(yuv, balancing.matrices(frame, light))) * level
    ours = np.stack(balancing.balanced(frame, light).planes[1:], axis=2)
    np.testing.assert_allclose(ours, plain.clip(0, frame.peak), atol=0.52)
