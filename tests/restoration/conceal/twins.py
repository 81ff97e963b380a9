"""Plain twins of concealment's kernels."""

import numpy as np

from streamvr.restoration.conceal.blocks import SHARPNESS, SIDE, TAPER
from streamvr.restoration.conceal.exemplar import NEARNESS, SEARCH

WINDOW = np.outer(TAPER, TAPER)


def sampled(plane, y, x, shape, radius):
    """The window at a fractional corner, which is held inside the plane."""
    taps = []
    for position, size in zip((y, x), plane.shape, strict=True):
        position = np.clip(position, radius - 1, size - SIDE - radius)
        taps.append(shape(np.abs(position + np.arange(SIDE)[:, None] - np.arange(size))))
    return taps[0] @ plane @ taps[1].T


def linear(distance):
    return np.maximum(1 - distance, 0)


def cubic(distance, a=SHARPNESS):
    near = (a + 2) * distance**3 - (a + 3) * distance**2 + 1
    far = a * (distance**3 - 5 * distance**2 + 8 * distance - 4)
    return np.select([distance < 1, distance < 2], [near, far])


def search(picture, known, reference, corner, seeds, steps, stiffness):
    """For one window: the difference at each seed, and the best vector."""
    top, left = np.clip(corner, 0, np.subtract(picture.shape, SIDE))
    inside = np.s_[top : top + SIDE, left : left + SIDE]
    weights = WINDOW * known[inside]

    def difference(vector):
        moved = sampled(reference, top + vector[0], left + vector[1], linear, 1)
        return (weights * np.abs(moved - picture[inside])).sum() / (weights.sum() + 1e-3)

    def cost(vector):
        return difference(vector) + stiffness * np.abs(vector - seeds[0]).sum()

    best = min(seeds, key=cost)
    for step in steps:
        for axis in np.eye(2):
            best = next(
                (each for each in (best - step * axis, best + step * axis) if cost(each) < cost(best)), best
            )
    return [difference(seed) for seed in seeds], best


def blend(reference, corners, vectors, weights, shape):
    target = np.zeros(shape)
    for (top, left), own_vectors, own_weights in zip(corners, vectors, weights, strict=True):
        for (y, x), weight in zip(own_vectors, own_weights, strict=True):
            moved = sampled(reference, top + y, left + x, cubic, 2)
            target[top : top + SIDE, left : left + SIDE] += weight * WINDOW * moved
    return target


def inpaint(luma, lost, edges):
    """The paper's equations 4 and 5, for a hole far from the picture's edge."""
    luma, known, edges = luma.astype(float), lost == 0, edges.copy()
    diamond = np.add.outer(np.abs(np.arange(-3, 4)), np.abs(np.arange(-3, 4))) <= 3
    shifts = np.mgrid[-SEARCH : SEARCH + 1, -SEARCH : SEARCH + 1].reshape(2, -1).T

    def around(at, radius):
        return np.s_[at[0] - radius : at[0] + radius + 1, at[1] - radius : at[1] + radius + 1]

    def priority(at):
        return known[around(at, 3)].sum() * max(1, (edges * known)[around(at, 3)][diamond].sum())

    while not known.all():
        at = max((at for at in np.argwhere(~known) if known[around(at, 1)].any()), key=priority)
        template, needed = known[around(at, 2)], np.pad(np.ones((3, 3), bool), 1) | known[around(at, 2)]
        sources, usable = (
            np.lib.stride_tricks.sliding_window_view(each, (5, 5))[tuple((at + shifts - 2).T)]
            for each in (luma, known)
        )
        errors = ((sources - luma[around(at, 2)])[:, template] ** 2).sum(axis=1) + NEARNESS * (shifts**2).sum(
            axis=1
        )
        source = at + shifts[np.where(usable[:, needed].all(axis=1), errors, np.inf).argmin()]
        hole = ~known[around(at, 1)]
        for each in (luma, edges, known):
            each[around(at, 1)][hole] = each[around(source, 1)][hole]
    return luma
