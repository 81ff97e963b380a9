import numpy as np
import pytest

from streamvr import Frame
from streamvr.nodes.exposure import Exposure
from streamvr.restoration.exposure import curve, lifting
from tests.restoration.faults import filtered
from tests.restoration.fixed_camera import filmed, restored, staged, view
from tests.support import same_pixels


def dimmed(factor=6):
    return [(plane - rest) / factor + rest for plane, rest in zip(view(), (16, 128, 128), strict=True)]


def exposed(frames):
    return filtered(Exposure(), frames)[0]


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize("chroma", [(9, 17), (18, 17), (18, 33)])
def test_the_kernels_match_the_formula(depth, chroma):
    random = np.random.default_rng(0)
    dtype, scale, span = np.uint8 if depth == 8 else np.uint16, 2 ** (16 - depth), 219 * 256
    spreads = np.geomspace(0.002, 1, 33)  # flat at the left, and rough at the right
    planes = [
        (rest + random.uniform(-1, 1, shape) * spreads[: shape[1]] / 2).clip(0, 1) * (2**depth - 1)
        for rest, shape in [(0.1, (18, 33)), (0.51, chroma), (0.48, chroma)]
    ]
    frame = Frame(tuple(plane.astype(dtype) for plane in planes), depth=depth)
    luma, *colours = (plane.astype(np.uint16) * np.uint16(scale) for plane in frame.planes)
    level = lifting.plain_filtered(luma, lifting.luma_filter(luma, 4096, span, 5)).clip(0)
    down, across = frame.subsampling(colours[0])
    beside, tint = ((luma[::down, ::across] - 4096.0) / span).clip(0, 1), (0.01, -0.005)
    u, v = (
        lifting.plain_filtered(plane, lifting.chroma_filter(plane, span, 5)) - offset * (1 - beside)
        for plane, offset in zip(colours, tint, strict=True)
    )
    gain = span * curve.colour_factor(beside, np.hypot(u, v), 5)
    expected = 4096 + span * level * curve.factor(level, 5), 32768 + u * gain, 32768 + v * gain
    for ours, plain in zip(lifting.lifted(frame, 5, np.array([0, *tint])), expected, strict=True):
        np.testing.assert_allclose(ours, (plain / scale).clip(0, frame.peak), atol=0.5 + 0.5 / scale)


def test_a_tinted_and_blotchy_black_comes_out_grey_and_a_lit_colour_stays():
    blotches = np.random.default_rng(0).integers(-1, 2, (2, 9, 16)).repeat(8, 1).repeat(8, 2)
    planes = [np.full((144, 256), 19.0), 131.0 + blotches[0], 130.0 + blotches[1]]
    planes[0][:48, :64], planes[2][:24, :32] = 45, 140
    _, blue, red = (plane - 128.0 for plane in exposed(staged(1, planes=planes))[0].planes)
    assert np.abs(blue[32:]).max() <= 1 and np.abs(red[32:]).max() <= 1
    assert red[:16, :24].min() > 14


def test_a_slow_slope_shows_no_steps_and_an_edge_no_halo():
    luma = np.tile(np.linspace(18, 26, 256), (144, 1))
    luma[124:] = 200
    result = exposed(staged(1, planes=[luma]))[0].luma.astype(int)
    assert np.ptp(result[40]) > 70 and np.abs(np.diff(result[40])).max() <= 3
    assert np.abs(result[:124] - result[40]).max() <= 7 and np.ptp(result[124:]) <= 1


def test_fine_detail_in_a_bright_part_keeps_its_contrast():
    def sign(_, planes):
        planes[0][:48, :96] = 170 + 4 * (-1) ** np.arange(96)

    assert exposed(staged(1, sign, dimmed()))[0].luma[:24, :64].std() > 3.2


def test_levels_below_black_are_shown_where_the_camera_used_them():
    luma = np.tile(np.r_[np.full(64, 2.0), np.linspace(2, 30, 192)], (64, 1))
    assert np.ptp(exposed(staged(1, planes=[luma]))[0].luma[0, :150]) > 40


def test_least_lift_leaves_a_scene_that_is_only_dim():
    frames = staged(2, planes=dimmed(2))
    assert not same_pixels(exposed(frames), frames)
    assert same_pixels(filtered(Exposure(least_lift=2.5), frames)[0], frames)


def test_a_dark_scene_is_lifted_from_its_first_frame_and_keeps_its_colours():
    (result,), (lit,) = exposed(staged(1, planes=dimmed())), staged(1)
    assert 85 < np.median(result.luma) < 125
    ours, true = (np.array([plane.mean() - 128 for plane in each.planes[1:]]) for each in (result, lit))
    assert 0.5 < np.linalg.norm(ours) / np.linalg.norm(true) < 1.1
    assert ours @ true > 0.98 * np.linalg.norm(ours) * np.linalg.norm(true)


def test_a_well_lit_or_blank_picture_is_left_alone():
    for frames in staged(3), staged(3, planes=[np.full((48, 64), 16.0)]):
        assert all(ours is given for ours, given in zip(exposed(frames), frames, strict=True))


def test_a_lamp_keeps_its_detail():
    def lamp(_, planes):
        planes[0][:4, :100] = np.linspace(135, 234, 100)

    ramp = exposed(staged(1, lamp, dimmed()))[0].luma[0, :100]
    assert ramp.max() <= 235 and len(set(ramp)) > 12 and (np.diff(ramp.astype(int)) >= 0).all()


@pytest.mark.parametrize(("width", "frames"), [(60, 150), (220, 30)])
def test_a_torch_or_headlights_do_not_pump_the_rest(width, frames):
    def beam(time, planes):
        planes[0][:, :width] += 120 * (20 <= time < 20 + frames)

    rest = [frame.luma[:, 230:].mean() for frame in exposed(staged(200, beam, dimmed()))]
    assert np.ptp(rest) < (12 if frames > 100 else 1) and np.abs(np.diff(rest)).max() < 1


def test_it_follows_the_lights_without_a_jump_and_then_leaves_the_picture_alone():
    lit = view()
    frames = staged(330, lambda time, _: lit if time >= 20 else None, dimmed())
    result = exposed(frames)
    steps = np.diff([frame.luma.mean() for frame in result[20:]])
    assert steps.max() <= 0 and steps.min() > -4
    assert same_pixels(result[-5:], frames[-5:])


def test_the_noise_is_judged_as_it_will_look_and_the_lift_works_on_unrounded_levels(tmp_path):
    sent = filmed(staged(60, planes=dimmed(8)), tmp_path / "dark.mkv", sigma=1.2, crf=14)
    assert same_pixels(restored(sent, scene_memory=False)[0], sent)
    denoised, _ = restored(sent, brighten=True)
    truth = view()[0].ravel()
    fine, rounded, plain = (
        exposed([each])[0].luma for each in (denoised[-1], denoised[-1].replace(unrounded=None), sent[-1])
    )
    errors = [
        np.std(np.polyval(np.polyfit(each.ravel() / 255, truth, 4), each.ravel() / 255) - truth)
        for each in (fine, rounded, plain)
    ]
    assert errors[0] < 0.95 * errors[1] and errors[0] < 0.6 * errors[2]
    assert len(np.unique(fine)) > len(np.unique(rounded))
