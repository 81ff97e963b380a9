import numpy as np
import pytest
from numba import njit

from streamvr.kernels import lanes
from streamvr.kernels.fft import Complex, fft, ifft, irfft, rfft
from streamvr.kernels.lanes import codelet, loop, when


def compiled(function, width):
    call = codelet(function, width=width)
    return njit(fastmath=True)(lambda source, target, number: call(source, target, number))


@pytest.mark.parametrize("width", [4, 8, 16])
def test_transpose(width):
    def transposed(source, target, _) -> None:
        for y, row in enumerate(lanes.transpose([source[y] for y in range(width)])):
            target[y] = row

    source = np.arange(width * width, dtype=np.uint8).reshape(width, width)
    target = np.empty((width, width), np.float32)
    compiled(transposed, width)(source, target, 0)
    np.testing.assert_array_equal(target, source.T)


def test_arithmetic_matches_numpy():
    def formulas(x, y, z, library):
        return [
            3 * x - y * 0.25 + 2,
            (1 - x) / (2 * y) + 5 / (z * 3),
            abs(-2 * x) * z,
            library.where(x * 2 > y, library.minimum(x, 0.5), library.maximum(-y, x)),
            library.sqrt(y * 4) + x.sum(),
        ]

    def evaluate(source, target, z):
        for row, result in enumerate(formulas(source[0], source[1], z, lanes)):
            target[row] = result
        target[5], target[6] = lanes.rough_exp(source[0] * 9), lanes.rough_log(source[1])
        return source.broadcast(1, 3) * 2

    source = np.random.default_rng(0).uniform([[-2], [0.1]], 2, (2, 8)).astype(np.float32)
    target = np.empty((7, 8), np.float32)
    assert compiled(evaluate, 8)(source, target, 1.5) == source[1, 3] * 2
    np.testing.assert_allclose(target[:5], formulas(*source, 1.5, np), atol=1e-5)
    np.testing.assert_allclose(target[5], np.exp(source[0] * 9), rtol=0.031)
    np.testing.assert_allclose(target[6], np.log(source[1]), atol=0.031)


def test_loops_branches_and_rounded_stores():
    def copy_later_rows(source, target, skipped) -> None:
        for y in loop(source.shape[0]):
            with when(y > skipped - 1):
                target[y] = source[y, 2]

    source = np.random.default_rng(0).uniform(0, 65535, (5, 20)).astype(np.float32)[:, :10]
    target = np.zeros((5, 8), np.uint16)
    compiled(copy_later_rows, 8)(source, target, 2)
    assert not target[:2].any()
    np.testing.assert_array_equal(target[2:], np.rint(source[2:, 2:]))


@pytest.mark.parametrize("length", [8, 16])
def test_windowed_transforms_match_numpy(length):
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length)

    def transforms(source, target, _) -> None:
        values = [Complex(source[0, i], source[1, i]) * float(window[i]) for i in range(length)]
        half = rfft([value.real for value in values])
        for row, results in enumerate([fft(values), ifft(values), half, map(Complex, irfft(half))]):
            for k, result in enumerate(results):
                target[row, 0, k], target[row, 1, k] = result.real, result.imag

    source = np.random.default_rng(0).standard_normal((2, length, 4), np.float32)
    target = np.zeros((4, 2, length, 4), np.float32)
    compiled(transforms, 4)(source, target, 0)
    values, results = (source[0] + 1j * source[1]) * window[:, None], target[:, 0] + 1j * target[:, 1]
    np.testing.assert_allclose(results[0], np.fft.fft(values, axis=0), atol=1e-4)
    np.testing.assert_allclose(results[1], np.fft.ifft(values, axis=0) * length, atol=1e-4)
    np.testing.assert_allclose(results[2, : length // 2 + 1], np.fft.rfft(values.real, axis=0), atol=1e-4)
    np.testing.assert_allclose(results[3], values.real * length, atol=1e-4)
