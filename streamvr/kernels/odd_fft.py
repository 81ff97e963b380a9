"""Short DFTs at the odd frequencies ½, 1½, 2½ ..., in the manner of fft.py.

A constant under a sine window is exactly the frequencies ±½, so a block's mean leaks into no other
coefficient. And n real values give n/2 coefficients that are all complex, with no special cases.
"""

import cmath
from collections.abc import Sequence
from typing import Any

from streamvr.kernels.fft import Complex


def odd_fft(values: Sequence[Complex]) -> list[Complex]:
    if len(values) == 1:
        return list(values)
    sums, differences = _butterflies(odd_fft(values[0::2]), odd_fft(values[1::2]), len(values))
    return sums + differences


def odd_ifft(spectrum: Sequence[Complex]) -> list[Complex]:
    """The inverse of `odd_fft`, times the length."""
    half = len(spectrum) // 2
    if not half:
        return list(spectrum)
    evens, odds = _undo_butterflies(spectrum[:half], spectrum[half:], 2 * half)
    return _woven(odd_ifft(evens), odd_ifft(odds))


def odd_rfft(values: Sequence[Any]) -> list[Complex]:
    """The first half of `odd_fft` of real values. The other half is its conjugate, backwards."""
    if len(values) == 2:
        return [Complex(values[0], -values[1])]
    sums, differences = _butterflies(odd_rfft(values[0::2]), odd_rfft(values[1::2]), len(values))
    return sums + _mirrored(differences)


def odd_irfft(spectrum: Sequence[Complex]) -> list[Any]:
    """The inverse of `odd_rfft`, times the number of coefficients."""
    half = len(spectrum) // 2
    if not half:
        return [spectrum[0].real, -spectrum[0].imag]
    evens, odds = _undo_butterflies(spectrum[:half], _mirrored(spectrum[half:]), 4 * half)
    return _woven(odd_irfft(evens), odd_irfft(odds))


_Halves = tuple[list[Complex], list[Complex]]


def _butterflies(evens: Sequence[Complex], odds: Sequence[Complex], length: int) -> _Halves:
    pairs = [(evens[k], odd * _twiddle(k, length)) for k, odd in enumerate(odds)]
    return [a + b for a, b in pairs], [a - b for a, b in pairs]


def _undo_butterflies(sums: Sequence[Complex], differences: Sequence[Complex], length: int) -> _Halves:
    pairs = list(zip(sums, differences, strict=True))
    odds = [(a - b) * _twiddle(k, length).conjugate() for k, (a, b) in enumerate(pairs)]
    return [a + b for a, b in pairs], odds


def _mirrored(spectrum: Sequence[Complex]) -> list[Complex]:
    return [value.conjugate() for value in reversed(spectrum)]


def _woven(evens: list[Any], odds: list[Any]) -> list[Any]:
    return [value for pair in zip(evens, odds, strict=True) for value in pair]


def _twiddle(k: int, length: int) -> complex:
    turn = cmath.exp(-2j * cmath.pi * (k + 0.5) / length)
    return complex(round(turn.real, 14), round(turn.imag, 14))  # exact zeros vanish from the code
