import cv2
import numpy as np
import pytest

from streamvr.restoration.mixedres.features import Matches, fit, top_up
from tests.support import real_frames

POINTS = np.random.default_rng(0).uniform(10, 110, (40, 2)).astype(np.float32)


def test_a_fit_ignores_outliers():
    moved = POINTS + np.float32([3, -2])
    moved[:10] = moved[:10][::-1]
    homography, inliers = fit(Matches(moved, POINTS))
    np.testing.assert_allclose(homography, [[1, 0, 3], [0, 1, -2], [0, 0, 1]], atol=1e-3)
    assert len(inliers.here) == 30


@pytest.mark.parametrize("moved", [POINTS[::-1], POINTS * 3, POINTS * np.float32([-1, 1]), POINTS[:5]])
def test_a_bad_fit_is_rejected(moved):
    assert fit(Matches(moved, POINTS[: len(moved)])) is None


def test_too_few_matches_are_topped_up_from_the_previous_frame():
    luma = real_frames(count=1)[0].luma
    previous, picture = luma[:, 2:], luma[:, :-2]
    few, earlier = (
        Matches(POINTS[:3] + np.float32([7, 0]), POINTS[:3]),
        Matches(POINTS + np.float32([5, 0]), POINTS),
    )
    assert fit(few) is None
    homography, _ = fit(top_up(few, earlier, previous, picture, np.ones((36, 44), bool)))
    np.testing.assert_allclose(
        cv2.perspectiveTransform(POINTS[None], homography)[0], POINTS + np.float32([7, 0]), atol=0.4
    )
