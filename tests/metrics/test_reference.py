import numpy as np
import pytest
from skimage import metrics

from streamvr.metrics.reference import frame_scores, mean_scores, psnr, ssim
from tests.support import add_noise, real_frames


def test_psnr_and_ssim_agree_with_scikit_image():
    (truth,) = real_frames(count=1)
    a, b = add_noise([truth], 10)[0].luma, truth.luma
    assert psnr(a, b) == pytest.approx(metrics.peak_signal_noise_ratio(b, a))
    expected = metrics.structural_similarity(a, b, gaussian_weights=True, use_sample_covariance=False)
    assert ssim(a, b) == pytest.approx(expected, abs=1e-4)


def test_r_mae_ifd_sees_flicker_and_not_a_steady_error():
    truth = real_frames(count=4)

    def score(offsets):
        test = [
            f.with_planes([f.luma + np.uint8(n), *f.planes[1:]]) for f, n in zip(truth, offsets, strict=True)
        ]
        return mean_scores(list(frame_scores(zip(truth, test, strict=True))))["r_mae_ifd"]

    assert score([2, 2, 2, 2]) == 100
    assert score([0, 2, 0, 2]) == pytest.approx(20 * np.log10(255 / 2))
