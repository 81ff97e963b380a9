"""Matching corners between two pictures, and fitting a homography to them."""

from typing import NamedTuple

import cv2
import numpy as np

_ENOUGH = 60  # matches; with fewer, they are topped up
_LEAST_INLIERS = 8
_TOLERANCE = 1.0  # pixels
_MOST_STRETCH = 1.5


class Matches(NamedTuple):
    """Points (x, y) that show the same thing."""

    here: np.ndarray
    there: np.ndarray  # in the other picture


def track(picture: np.ndarray, other: np.ndarray, region: np.ndarray) -> Matches:
    """Corners within a region of `picture` that can be followed to `other` and back."""
    mask = cv2.resize(region.astype(np.uint8), picture.shape[::-1], interpolation=cv2.INTER_NEAREST)
    here = cv2.goodFeaturesToTrack(picture, 300, 0.01, max(picture.shape) / 100 + 1, mask=mask, blockSize=7)
    if here is None:
        return Matches(*np.empty((2, 0, 2), np.float32))
    there, found, _ = cv2.calcOpticalFlowPyrLK(picture, other, here, None, maxLevel=4)  # type: ignore[call-overload]
    back, _, _ = cv2.calcOpticalFlowPyrLK(other, picture, there, None, maxLevel=4)  # type: ignore[call-overload]
    good = (found > 0) & (np.linalg.norm(back - here, axis=2) < _TOLERANCE)
    return Matches(here[good], there[good])


def top_up(
    matches: Matches, earlier: Matches, previous: np.ndarray, picture: np.ndarray, region: np.ndarray
) -> Matches:
    """If there are few matches, add those of the previous frame, projected into this one."""
    if len(matches.here) >= _ENOUGH or (step := fit(track(picture, previous, region))) is None:
        return matches
    moved = cv2.perspectiveTransform(earlier.here[None, :_ENOUGH], step[0])[0]
    return Matches(
        np.concatenate([matches.here, moved]), np.concatenate([matches.there, earlier.there[:_ENOUGH]])
    )


def fit(matches: Matches) -> tuple[np.ndarray, Matches] | None:
    """RANSAC's homography from there to here, with its inliers; None if it can't be believed."""
    if len(matches.here) < _LEAST_INLIERS:
        return None
    homography, agrees = cv2.findHomography(matches.there, matches.here, cv2.RANSAC, _TOLERANCE)
    if homography is None or agrees.sum() < _LEAST_INLIERS:
        return None
    inliers = Matches(*(points[agrees.ravel() > 0] for points in matches))
    # Between nearby frames, nothing is mirrored or changes its size by much.
    centre, x, y = cv2.perspectiveTransform(
        (inliers.there.mean(axis=0) + np.eye(3, 2, -1))[None], homography
    )[0]
    jacobian = np.array([x - centre, y - centre])
    most, least = np.linalg.svd(jacobian, compute_uv=False)
    is_plausible = np.linalg.det(jacobian) > 0 and 1 / _MOST_STRETCH < least <= most < _MOST_STRETCH
    return (homography, inliers) if is_plausible else None
