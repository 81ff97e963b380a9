"""Radix-2 FFTs of short lists. On Lanes they unroll into straight-line code with the twiddles folded in.

They work as well on numbers or NumPy arrays. Lengths are powers of two, and no transform divides by
the length. All the results of `fft`, `ifft` and `rfft` carry the constant factor of the first input,
so a window that is scaled to begin with 1 costs nothing.
"""

from __future__ import annotations

import cmath
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from streamvr.kernels.lanes import WIDTH, Memory, fence, park, sum_and_difference, vectors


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


def load_pair(memory: Memory) -> Complex:
    """From Memory of the shape (2, lanes)."""
    return Complex(memory[0], memory[1])


def store_pair(memory: Memory, value: Complex) -> None:
    memory[0], memory[1] = value.real, value.imag


def windowed(values: Iterable[Any], window: Iterable[float]) -> list[Any]:
    return [value * float(weight) for value, weight in zip(values, window, strict=True)]


def fft(values: Sequence[Complex], sign: int = -1) -> list[Complex]:
    if len(values) == 1:
        return list(values)
    evens, odds = fft(values[0::2], sign), fft(values[1::2], sign)
    pairs = [_butterfly(evens[k], odds[k], sign * k, len(values)) for k in range(len(evens))]
    return [low for low, _ in pairs] + [high for _, high in pairs]


def ifft(spectrum: Sequence[Complex]) -> list[Complex]:
    """The inverse of `fft`, times the length."""
    return fft(spectrum, sign=1)


def fft16(source: Callable[[int], Complex], sign: int = -1) -> Iterator[tuple[int, Complex]]:
    """A 16-point `fft` of Lanes as 4×4, with one trip through the stack where there are only 16 registers.

    It asks for each input when it needs it, and yields (frequency, value) to be stored at once.
    """
    stack, halfway = vectors(4, 4, 2), []
    for n in range(4):
        values = fft([source(n + 4 * i) for i in range(4)], sign)
        halfway.append([_set_aside(stack.part(n, k), value) for k, value in enumerate(values)])
        fence(stack)
    for k, column in enumerate(zip(*halfway, strict=True)):
        values = [fetch() for fetch in column]
        # Two radix-2 steps, rather than twiddles and then a radix-4 one, let every twiddle fuse.
        evens, odds = (_butterfly(values[n], values[n + 2], sign * 2 * k) for n in range(2))
        for half in range(2):
            low, high = _butterfly(evens[half], odds[half], sign * (k + 4 * half))
            yield k + 4 * half, low
            yield k + 4 * half + 8, high
        fence(stack)


def _set_aside(place: Memory, value: Complex) -> Callable[[], Complex]:
    if WIDTH == 16:  # AVX-512 has 32 registers
        return lambda: value
    real, imag = park(place.part(0), value.real), park(place.part(1), value.imag)
    return lambda: Complex(real(), imag())


def _butterfly(even: Complex, odd: Complex, k: int, length: int = 16) -> tuple[Complex, Complex]:
    turned = odd * _twiddle(k, length)
    real, imag = sum_and_difference(even.real, turned.real), sum_and_difference(even.imag, turned.imag)
    return Complex(real[0], imag[0]), Complex(real[1], imag[1])


def rfft(values: Sequence[Any]) -> list[Complex]:
    """Frequencies 0 to n/2 of n real values. The first and the last have an `imag` of plain 0."""
    if len(values) == 2:
        return [Complex(values[0] + values[1]), Complex(values[0] - values[1])]
    evens, odds = rfft(values[0::2]), rfft(values[1::2])
    spectrum = {}
    for k, (even, odd) in enumerate(zip(evens, odds, strict=True)):
        low, high = _butterfly(even, odd, -k, len(values))
        spectrum[len(values) // 2 - k], spectrum[k] = high.conjugate(), low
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
