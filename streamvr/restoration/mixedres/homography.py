"""Inada's method: one homography for the background and one for the foreground, from each key frame."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.kernels.pool import parallel_map
from streamvr.restoration.mixedres.features import Matches, fit, top_up, track
from streamvr.restoration.mixedres.sampling import (
    enlarge,
    plane_shapes,
    shrink,
    smooth,
    to_levels,
    to_samples,
)

_UNEXPLAINED = 5.0  # 8-bit levels of difference that make a cell foreground


class _Layer(NamedTuple):
    homography: np.ndarray  # from the key frame to the frame
    region: np.ndarray  # where it serves, as a mask of the small frame's shape


class Homographies:
    def __init__(self) -> None:
        self._previous: np.ndarray | None = None  # the frame before, enlarged
        self._inliers: dict[tuple[Frame, bool], Matches] = {}  # its matches, by key frame and layer

    def rebuild(self, frames: Sequence[Frame], keys: Sequence[Frame], size: tuple[int, int]) -> list[Planes]:
        return [self._rebuild(frame, keys, size) for frame in frames]

    def _rebuild(self, frame: Frame, keys: Sequence[Frame], size: tuple[int, int]) -> Planes:
        smalls = [to_levels(plane, frame.depth) for plane in frame.planes]
        planes = list(map(enlarge, smalls, plane_shapes(keys[0] if keys else frame, size)))
        picture, mask = to_samples(planes[0]), frame.maps.get("foreground")
        if mask is not None:
            mask = shrink(mask.astype(np.float32), frame.luma.shape) > 0.5
        found = parallel_map(lambda key: self._layers(key, smalls[0], picture, mask), keys)
        self._previous = picture
        self._inliers = {place: matches for _, inliers in found for place, matches in inliers.items()}
        for index, enlarged in enumerate(planes):
            views = [
                _project(key, index, layers, enlarged) for key, (layers, _) in zip(keys, found, strict=True)
            ]
            planes[index] = _blend(enlarged, views)
        return tuple(to_samples(plane, frame.depth) for plane in planes)

    def _layers(
        self, key: Frame, small: np.ndarray, picture: np.ndarray, mask: np.ndarray | None
    ) -> tuple[list[_Layer], dict[tuple[Frame, bool], Matches]]:
        luma = to_levels(key.luma, key.depth)
        blurred = to_samples(enlarge(shrink(luma, small.shape), luma.shape))
        foreground = np.zeros(small.shape, bool) if mask is None else mask
        layers, inliers = [], {}
        for is_foreground in (False, True):
            region = foreground if is_foreground else ~foreground
            matches = track(picture, blurred, region)
            if self._previous is not None and (earlier := self._inliers.get((key, is_foreground))):
                matches = top_up(matches, earlier, self._previous, picture, region)
            if (fitted := fit(matches)) is None:
                continue
            homography, agreeing = fitted
            error = smooth(np.abs(small - shrink(_warp(luma, homography), small.shape)), 1)
            if mask is None and not is_foreground:
                foreground = _unexplained(error)
                region = ~foreground
            if (region := _where_it_fits(region, error, small)).any():
                layers.append(_Layer(homography, region))
                inliers[key, is_foreground] = agreeing
        return layers, inliers


def _unexplained(error: np.ndarray) -> np.ndarray:
    """What the background's motion fails to predict: objects, with their shadows."""
    mask = (error > _UNEXPLAINED).astype(np.uint8)
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8)) > 0


def _where_it_fits(region: np.ndarray, error: np.ndarray, small: np.ndarray) -> np.ndarray:
    """The connected parts of a region in which the error is small beside their own structure."""
    _, parts = cv2.connectedComponents(region.astype(np.uint8))
    labels, detail = parts.astype(np.intp), np.abs(small - smooth(small, 2))
    errors, structure = (np.bincount(labels.ravel(), each.ravel()) for each in (error, detail))
    return region & (errors < structure)[labels]


def _project(
    key: Frame, index: int, layers: list[_Layer], enlarged: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One plane of a key frame moved to the frame, and how far each of its pixels is covered."""
    plane = to_levels(key.planes[index], key.depth)
    across, down = key.width / plane.shape[1], key.height / plane.shape[0]
    to_luma = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
    view, covered = enlarged.copy(), np.zeros_like(enlarged)
    for homography, region in layers:
        homography = np.linalg.inv(to_luma) @ homography @ to_luma
        size = plane.shape[::-1]
        share = cv2.resize(region.astype(np.float32), size)  # interpolated, for a soft edge
        share = share * cv2.warpPerspective(np.ones_like(plane), homography, size, flags=cv2.INTER_NEAREST)
        view += share * (_warp(plane, homography) - enlarged)
        covered += share
    return view, covered


def _blend(enlarged: np.ndarray, views: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Equation 2.1: the view that is nearer to the enlarged frame counts for more, where both cover it."""
    if len(views) < 2:
        return views[0][0] if views else enlarged
    (first, first_covered), (second, second_covered) = views
    d0 = (np.abs(enlarged - first) + 1e-3) * (second_covered**2 + 1e-9)
    d1 = (np.abs(enlarged - second) + 1e-3) * (first_covered**2 + 1e-9)
    alpha = d0 / (d0 + d1)
    return (1 - alpha) * first + alpha * second


def _warp(plane: np.ndarray, homography: np.ndarray) -> np.ndarray:
    return cv2.warpPerspective(
        plane, homography, plane.shape[::-1], flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
    )
