import numpy as np
import pytest

from streamvr.restoration.mixedres.flow import Matcher
from streamvr.restoration.mixedres.patches import (
    blend_patches,
    blend_patches_plainly,
    grid_shape,
    with_margin,
)
from streamvr.restoration.mixedres.relaxation import relax, relax_plainly
from streamvr.restoration.mixedres.sampling import enlarge, shrink, to_levels, unshrink
from tests.support import real_frames


def picture(kind, shape, depth, random):
    peak = (1 << depth) - 1
    edge = np.indices(shape)[1] > shape[1] // 2
    samples = {"random": random.integers(0, peak + 1, shape), "black": 0, "white": peak, "edge": edge * peak}
    return to_levels(np.broadcast_to(samples[kind], shape).astype(np.uint16), depth)


@pytest.mark.parametrize("kind", ["random", "black", "white", "edge"])
@pytest.mark.parametrize(
    ("shape", "depth", "reach"), [((24, 40), 8, 3), ((13, 21), 10, 100), ((1, 1), 16, 2)]
)
def test_blending_patches_matches_its_twin(kind, shape, depth, reach):
    random = np.random.default_rng(0)
    sources = [with_margin(picture(kind, shape, depth, random)) for _ in range(2)]
    tables = random.uniform(-reach, reach, (2, 3, *grid_shape(shape))).astype(np.float32)
    tables[0, 2], tables[1, 2] = np.abs(tables[0, 2]) + 0.01, np.maximum(tables[1, 2], 0)
    expected = blend_patches_plainly(sources, list(tables))
    np.testing.assert_allclose(blend_patches(sources, list(tables)), expected, atol=0.01)


@pytest.mark.parametrize("kind", ["random", "black", "white", "edge"])
@pytest.mark.parametrize("shape", [(9, 37), (2, 3)])
def test_relaxation_matches_its_twin(kind, shape):
    random = np.random.default_rng(0)
    slope = np.stack([picture(kind, shape, 8, random) / 16, picture(kind, shape, 10, random) / -32])
    flow, (target, weight) = (
        random.normal(0, 2, (2, *shape)).astype(np.float32),
        random.random((2, *shape), np.float32),
    )
    np.testing.assert_allclose(
        relax(flow, slope, target, weight), relax_plainly(flow, slope, target, weight), atol=2e-3
    )


def test_unshrinking_gives_a_picture_that_shrinks_back():
    luma = to_levels(real_frames(count=1)[0].luma, 8)
    small = shrink(luma, (36, 44))
    errors = [
        np.abs(shrink(way(small, luma.shape), small.shape) - small).mean() for way in (unshrink, enlarge)
    ]
    assert errors[0] < errors[1] / 5


@pytest.mark.parametrize("shape", [(30, 36), (41, 50)])
def test_flow_is_exact_to_a_fraction_of_a_key_frames_pixel(shape):
    luma = to_levels(real_frames(count=1)[0].luma, 8)
    matcher, small = Matcher(luma[10:130, 10:154], shape), shrink(luma[7:127, 15:159], shape)
    flow = matcher.refine(small, matcher.search(small))
    assert np.median(np.hypot(flow[0] - 5, flow[1] + 3)) < 0.15
