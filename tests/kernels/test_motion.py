import numba
import numpy as np
import pytest
from scipy import ndimage

from streamvr.kernels.block_error import BLOCK, block_error
from streamvr.kernels.canvas import MARGIN, WHITE, Canvas
from streamvr.kernels.fft import Complex
from streamvr.kernels.motion import Pyramid, estimate_motion
from streamvr.kernels.odd_fft import odd_fft, odd_ifft, odd_irfft, odd_rfft
from streamvr.kernels.warp import PHASES, TILE, warp
from tests.support import real_frames


@pytest.fixture(scope="module")
def picture():
    return real_frames("bigbuckbunny", 1, (512, 288))[0].luma


def noisy(plane, sigma, seed=0):
    noise = np.random.default_rng(seed).normal(0, sigma, plane.shape)
    return np.rint(plane + noise).clip(0, 255).astype(np.uint8)


def moved(plane, vector):
    """The picture whose blocks lie at `vector` in `plane`."""
    return ndimage.shift(plane.astype(float), np.negative(vector), mode="nearest")


def test_block_error_is_the_sum_of_squares():
    error = numba.njit(lambda a, b: block_error(a, 3, 5, b, 1, 2))
    a, b = np.random.default_rng(0).integers(0, 256, (2, 24, 40), np.uint8)
    for first, second in [(a, b), (a, a), (a * 0, b * 0 + 255), (a * 0 + 255, b * 0)]:
        difference = first[3:, 5:][:BLOCK, :BLOCK].astype(int) - second[1:, 2:][:BLOCK, :BLOCK]
        assert error(first, second) == (difference**2).sum()


def test_each_level_holds_the_means_of_the_one_before():
    plane = np.random.default_rng(0).integers(0, 1024, (96, 128), np.uint16)
    fine, coarse = (level[32:-32, 32:-32] for level in Pyramid(plane, 10).levels[:2])
    np.testing.assert_array_equal(fine, plane >> 2)
    np.testing.assert_array_equal(coarse, np.floor(fine.reshape(48, 2, 64, 2).mean(axis=(1, 3)) + 0.5))


@pytest.mark.parametrize("vector", [(0.25, -0.5), (-3.3, 1.6), (14, -27.5)])
def test_a_pan_is_found_to_a_fraction_of_a_pixel_under_noise(picture, vector):
    vectors = estimate_motion(Pyramid(noisy(moved(picture, vector), 12)), Pyramid(picture), 12)
    assert vectors.shape == (18, 32, 2)
    misses = np.hypot(*(vectors - vector)[2:-2, 2:-2].T)
    assert np.median(misses) < 0.12
    assert (misses < 0.5).mean() > 0.9


def test_noise_alone_moves_next_to_nothing(picture):
    vectors = estimate_motion(Pyramid(noisy(picture, 12)), Pyramid(picture), 12)
    assert (vectors == 0).all(axis=-1).mean() > 0.9


def test_an_object_keeps_its_own_motion(picture):
    current = picture.copy()
    current[96:192, 160:288] = picture[101:197, 151:279]
    vectors = estimate_motion(Pyramid(noisy(current, 6)), Pyramid(picture), 6)
    assert np.abs(np.median(vectors[6:12, 10:18], axis=(0, 1)) - (5, -9)).max() < 0.1
    assert np.abs(vectors[13:]).mean() < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (5, 70), (49, 51)])
@pytest.mark.parametrize("contrast", [1, 256])
def test_unrelated_or_flat_pictures_give_finite_vectors(shape, contrast):
    a, b = np.random.default_rng(0).integers(0, contrast, (2, *shape), np.uint8)
    assert np.isfinite(estimate_motion(Pyramid(a), Pyramid(b), 0)).all()


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (37, 21)])
def test_a_canvas_mirrors_a_plane_and_gives_it_back(shape, depth):
    plane = np.random.default_rng(0).integers(0, 1 << depth, shape).astype("u1" if depth == 8 else "u2")
    canvas, back = Canvas(shape, depth), np.empty_like(plane)
    canvas.load(plane[::-1].copy()[::-1])
    expected = np.pad(plane.astype(int), MARGIN, "symmetric") << (16 - depth)
    np.testing.assert_array_equal(canvas.samples[: len(expected), : expected.shape[1]], expected)
    canvas.store(back, 0, shape[0])
    np.testing.assert_array_equal(back, plane)


def plain_warp(plane, vectors, subsampling):
    padded, result = np.pad(plane.astype(float), 32, "symmetric"), np.empty(plane.shape)
    for y, x in np.ndindex(plane.shape):
        tile = np.array([y, x]) // TILE * TILE
        vector = vectors[tuple(tile * subsampling // BLOCK)] / subsampling
        place = np.array([y, x]) + np.rint(vector * PHASES) / PHASES
        near = np.floor(place).astype(int)[:, None] + np.arange(-2, 4)
        lanczos = np.sinc(near - place[:, None]) * np.sinc((near - place[:, None]) / 3)
        down, across = lanczos / lanczos.sum(axis=1, keepdims=True)
        result[y, x] = down @ padded[np.ix_(*(near + 32))] @ across
    return result.clip(0, WHITE)


@pytest.mark.parametrize("subsampling", [(1, 1), (1, 2), (2, 2)])
def test_warp_matches_its_formula(subsampling):
    random = np.random.default_rng(0)
    plane = random.integers(0, WHITE + 1, (21, 35), np.uint16)
    plane[:8, :8], plane[:8, 8:16] = 0, WHITE
    vectors = random.uniform(-9, 9, (3, 5, 2)).astype(np.float32)
    vectors[0, 1] = (2, -4)
    source, target, result = Canvas(plane.shape, 16), Canvas(plane.shape, 16), np.empty_like(plane)
    source.load(plane)
    warp(source, target, vectors, subsampling)
    target.store(result, 0, len(plane))
    np.testing.assert_allclose(result, plain_warp(plane, vectors, subsampling), atol=0.6)


@pytest.mark.parametrize("far", [-500.3, 500.3])
def test_a_warp_far_outside_the_picture_reads_only_the_margin(far):
    source, target = Canvas((19, 33), 8), Canvas((19, 33), 8)
    source.load(np.full((19, 33), 77, np.uint8))
    warp(source, target, np.full((2, 3, 2), far, np.float32))
    np.testing.assert_array_equal(target.samples, source.samples)


def test_odd_frequency_transforms_match_their_formula():
    real, imag = np.random.default_rng(0).standard_normal((2, 8))
    matrix = np.exp(-2j * np.pi * np.outer(np.arange(8) + 0.5, np.arange(8)) / 8)
    spectrum, half = odd_fft(list(map(Complex, real, imag))), odd_rfft(real)

    def numbers(values):
        return [complex(value.real, value.imag) for value in values]

    np.testing.assert_allclose(numbers(spectrum), matrix @ (real + 1j * imag))
    np.testing.assert_allclose(numbers(odd_ifft(spectrum)), 8 * (real + 1j * imag))
    np.testing.assert_allclose(numbers(half), matrix[:4] @ real)
    np.testing.assert_allclose(odd_irfft(half), 4 * real)
