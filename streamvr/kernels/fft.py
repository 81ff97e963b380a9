"""Radix-2 FFTs of short lists. On Lanes they unroll into straight-line code with the twiddles folded in.

They work as well on numbers or NumPy arrays. Lengths are powers of two, and no transform divides by
the length. All the results of `fft`, `ifft` and `rfft` carry the constant factor of the first input,
so a window that is scaled to begin with 1 costs nothing.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Complex:
    """A pair of Lanes. It multiplies with another, with a Python complex, or with anything real."""

    real: Any
    imag: Any = 0.0

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> Complex:
        if not isinstance(other, Complex | complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(
            self.real * other.real - self.imag * other.imag, self.imag * other.real + self.real * other.imag
        )

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def power(self) -> Any:
        return self.real * self.real + self.imag * self.imag


def load_pair(memory: Any) -> Complex:
    """From Memory of the shape (2, lanes)."""
    return Complex(memory[0], memory[1])


def store_pair(memory: Any, value: Complex) -> None:
    memory[0], memory[1] = value.real, value.imag


def windowed(values: Iterable[Any], window: Iterable[float]) -> list[Any]:
    return [value * float(weight) for value, weight in zip(values, window, strict=True)]


def fft(values: Sequence[Complex], sign: int = -1) -> list[Complex]:
    if len(values) == 1:
        return list(values)
    evens, odds = fft(values[0::2], sign), fft(values[1::2], sign)
    low, high = [], []
    for k, (even, odd) in enumerate(zip(evens, odds, strict=True)):
        turned = odd * _twiddle(sign * k, len(values))
        low.append(even + turned)
        high.append(even - turned)
    return low + high


def ifft(spectrum: Sequence[Complex]) -> list[Complex]:
    """The inverse of `fft`, times the length."""
    return fft(spectrum, sign=1)


def rfft(values: Sequence[Any]) -> list[Complex]:
    """Frequencies 0 to n/2 of n real values. The first and the last have an `imag` of plain 0."""
    if len(values) == 2:
        return [Complex(values[0] + values[1]), Complex(values[0] - values[1])]
    evens, odds = rfft(values[0::2]), rfft(values[1::2])
    spectrum = {}
    for k, (even, odd) in enumerate(zip(evens, odds, strict=True)):
        turned = odd * _twiddle(-k, len(values))
        spectrum[len(values) // 2 - k] = (even - turned).conjugate()
        spectrum[k] = even + turned
    return [spectrum[k] for k in sorted(spectrum)]


def irfft(spectrum: Sequence[Complex]) -> list[Any]:
    """The inverse of `rfft`, times the length. The `imag` of the first and the last is ignored."""
    half = len(spectrum) - 1
    first, last = spectrum[0].real, spectrum[half].real
    if half == 1:
        return [first + last, first - last]
    evens, odds = [Complex(first + last)], [Complex(first - last)]
    for k in range(1, half // 2):
        mirrored = spectrum[half - k].conjugate()
        evens.append(spectrum[k] + mirrored)
        odds.append((spectrum[k] - mirrored) * _twiddle(k, 2 * half))
    evens.append(Complex(spectrum[half // 2].real * 2))
    odds.append(Complex(spectrum[half // 2].imag * -2))
    return [value for pair in zip(irfft(evens), irfft(odds), strict=True) for value in pair]


def _twiddle(k: int, length: int) -> complex:
    turn = cmath.exp(2j * cmath.pi * k / length)
    return complex(round(turn.real, 14), round(turn.imag, 14))  # exact zeros vanish from the code
