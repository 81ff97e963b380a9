import numpy as np
import pytest

from streamvr.restoration.conceal import blocks, exemplar
from tests.restoration.conceal import twins

SHAPE = (56, 64)


def plane(kind, depth, seed):
    peak = 2**depth - 1
    samples = {
        "random": np.random.default_rng(seed).integers(0, peak + 1, SHAPE),
        "black": np.zeros(SHAPE),
        "white": np.full(SHAPE, peak),
        "edge": (np.add.outer(np.arange(SHAPE[0]), 2 * np.arange(SHAPE[1])) > 90 + 3 * seed) * peak,
    }
    return samples[kind].astype(np.uint8 if depth == 8 else np.uint16)


each_plane = pytest.mark.parametrize(
    ("kind", "depth"), [(kind, depth) for kind in ("random", "black", "white", "edge") for depth in (8, 10)]
)


@each_plane
def test_search_matches_its_twin(kind, depth):
    random = np.random.default_rng(0)
    picture, reference = plane(kind, depth, 0), plane(kind, depth, 1)
    known = (random.random(SHAPE) < 0.7).astype(np.uint8)
    corners = random.integers(-8, 56, (12, 2), np.int32)
    seeds = random.normal(0, 6, (12, 4, 2)).astype(np.float32)
    seeds[:, 3] = seeds[:, 1]
    steps, tried, found = np.float32([2, 0.5]), np.empty((12, 4), np.float32), np.empty((12, 3), np.float32)
    blocks.search(picture, known, reference, corners, seeds, steps, 0.1, tried, found)
    for index, corner in enumerate(corners):
        differences, best = twins.search(picture, known, reference, corner, seeds[index], steps, 0.1)
        np.testing.assert_allclose(tried[index], differences, atol=0.01)
        np.testing.assert_allclose(found[index, :2], best, atol=1e-4)


@each_plane
def test_blend_matches_its_twin(kind, depth):
    random, reference, target = np.random.default_rng(0), plane(kind, depth, 0), np.zeros(SHAPE, np.float32)
    corners = random.integers(0, 40, (9, 2), np.int32)
    vectors = random.normal(0, 12, (9, 4, 2)).astype(np.float32)
    weights = random.random((9, 4), np.float32)
    vectors[:, 2], weights[::2, 0] = vectors[:, 0], 0
    blocks.blend(reference, corners, vectors, weights, target)
    np.testing.assert_allclose(target, twins.blend(reference, corners, vectors, weights, SHAPE), atol=0.05)


def test_wild_corners_and_vectors_stay_inside():
    memory = np.zeros((3, *SHAPE), np.float32)
    corners = np.int32([(-(2**31), 2**31 - 1), (2**31 - 1, -5), (3, 3)])
    vectors = np.float32([[(1e30, -1e30)], [(-np.inf, np.inf)], [(-1e9, 5e9)]])
    blocks.blend(plane("white", 8, 0), corners, vectors, np.ones((3, 1), np.float32), memory[1])
    assert memory[1].sum() == pytest.approx(3 * 64 * 255)
    assert not memory[::2].any()


@each_plane
def test_inpainting_matches_its_twin(kind, depth):
    luma, lost = plane(kind, depth, 0), np.zeros(SHAPE, np.uint8)
    lost[23:32, 24:38] = 1
    edges = (np.random.default_rng(0).random(SHAPE) < 0.1).astype(np.uint8) & ~lost
    found = luma.flat[exemplar.origins(luma, 1 - lost, lost, edges)]
    np.testing.assert_array_equal(found, twins.inpaint(luma, lost, edges))
