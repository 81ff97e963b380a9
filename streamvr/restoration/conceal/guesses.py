"""Guesses at the motion of lost cells, and the evidence for each.

The rim tells how the surroundings moved. The trail, which is the motion between two references, tells
how the hole's own content moved just before, or across this picture.
"""

from typing import NamedTuple

import numpy as np

from streamvr.restoration.conceal.hole import Hole
from streamvr.restoration.conceal.motion import Motion, View, corners_of

_FLOOR = 0.5  # 8-bit levels; smaller differences say nothing
_NEAR = 0.25  # pixels; nor do smaller distances between vectors
_ALONG = 2  # cells along the rim, to the further neighbours whose vectors are tried
_PRECISION = 8  # vectors are rounded to this part of a pixel, so that many turn out equal


class Trail(NamedTuple):
    """The motion from the source to its partner, at each cell's `corners` in the source."""

    partner: View
    corners: np.ndarray
    motion: Motion
    ratio: float  # of the way to the source to the way onward from it; negative if the two lie either side


class Guesses(NamedTuple):
    vectors: np.ndarray  # [cell, guess, y or x]
    evidence: np.ndarray  # [kind of evidence, cell, guess]
    circumstances: np.ndarray  # [kind, cell]: what holds for all of a cell's guesses


def guess(hole: Hole, picture: View, source: View, rim: Motion | None, trail: Trail | None) -> Guesses:
    """`rim` is the motion of the rim's cells into `source`, or None if the whole picture was lost."""
    zero = np.zeros((len(hole.cells), 2), np.float32)
    steady = trail.motion.vectors * trail.ratio if trail else zero
    if rim:
        change = rim.vectors - steady[hole.on_rim]
        around, swerve = np.hsplit(hole.filled(np.hstack([rim.vectors, change])), 2)
        options = [around, steady + swerve, steady, zero]
        options += [zero + _median(rim.vectors), steady + _median(change)]
        for side in hole.sides:
            options += [rim.vectors.take(side + step, axis=0, mode="clip") for step in (0, -_ALONG, _ALONG)]
            options.append(steady + change[side])
    else:
        swerve = zero
        options = [steady, steady, steady, zero, zero + _median(steady), steady * 0.75]
        for axis in np.eye(2, dtype=np.intp):
            for step in (-1, -_ALONG, _ALONG, 1):
                near = hole.index[tuple((hole.cells + step * axis).T)]
                options.append(np.where(near[:, None] < 0, steady, steady[near]))
    vectors = np.rint(np.stack(options, axis=1) * _PRECISION) / _PRECISION

    evidence = np.zeros((6, *vectors.shape[:2]), np.float32)
    circumstances = np.zeros((12, len(vectors)), np.float32)
    if rim:
        corners = corners_of(hole.rim)
        sideways = np.full((len(corners), 1, 2), (0, 2), np.float32)
        texture = picture.differences(picture, corners, sideways)[:, 0]
        for index, side in enumerate(hole.sides):
            least = _level(rim.differences)[side]
            evidence[index] = _level(picture.differences(source, corners[side], vectors)) - least[:, None]
            circumstances[3 * index : 3 * index + 3] = (
                least,
                _level(texture)[side],
                (1 + hole.distances[index]) ** -0.5,
            )
        circumstances[6:8] = _length(swerve), _length(steady - steady[hole.on_rim][hole.sides[0]])
    if trail:
        least = _level(trail.motion.differences)
        onward = (vectors - swerve[:, None]) / trail.ratio
        evidence[2] = _level(source.differences(trail.partner, trail.corners, onward)) - least[:, None]
        circumstances[8] = least
        circumstances[9:].T[:] = 1, trail.ratio < 0, np.log(abs(trail.ratio))
    evidence[3:] = _length(vectors - vectors[:, :1]), _length(vectors - vectors[:, 1:2]), _length(vectors)
    return Guesses(vectors, evidence, circumstances)


def _median(vectors: np.ndarray) -> np.ndarray:
    return np.sort(vectors, axis=0)[len(vectors) // 2]


def _level(differences: np.ndarray) -> np.ndarray:
    return np.log(differences + _FLOOR)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.log(np.abs(vectors[..., 0]) + np.abs(vectors[..., 1]) + _NEAR)
