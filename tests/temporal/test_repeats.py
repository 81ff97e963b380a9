from fractions import Fraction

import numpy as np
import pytest

from streamvr.nodes.denoise import Denoise
from tests.restoration.faults import filtered
from tests.support import add_noise, psnr, read_video, real_frames, write_video


def repeated(frames, times):
    return [frame.replace(time=Fraction(at, 25)) for at, frame in enumerate(np.repeat(frames, times))]


@pytest.mark.parametrize("preset", ["live", "fast"])
def test_coded_repeats_are_denoised_nearly_as_well_as_the_pictures_alone(tmp_path, preset):
    gained = []
    for times in (1, 4):
        truth, noisy = (
            repeated(each, times) for each in (real_frames(count=16), add_noise(real_frames(count=16), 8))
        )
        sent = read_video(write_video(tmp_path / "in.mp4", noisy, crf=12))
        result, context = filtered(Denoise(preset=preset, least_sigma=2), sent)
        assert context.counts["denoised_frames"] == len(sent)
        gained.append(psnr(result, truth) - psnr(sent, truth))
    assert gained[1] > gained[0] - 1


def test_a_small_change_in_a_repeat_shows_at_once():
    frames = repeated(add_noise(real_frames(count=6), 8), 3)
    luma = frames[-1].luma.copy()
    luma[41:45, 41:45] = 255
    frames[-1] = frames[-1].with_planes([luma, *frames[-1].planes[1:]])
    result, _ = filtered(Denoise(preset="live"), frames)
    assert np.array_equal(result[-2].luma, result[-3].luma) and result[-1].luma[41:45, 41:45].mean() > 200
