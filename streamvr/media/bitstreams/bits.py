"""Reading and writing the fields of a header. Bits are held as a string, which Python slices fastest."""

import re

from streamvr.errors import MediaError

_LONGEST_CODE = 32


class BitstreamError(MediaError):
    """A header is cut short, or holds a value that its standard forbids."""


class Reader:
    """The fields of `data`, in order. `escaped` data has H.264's and HEVC's emulation prevention."""

    __slots__ = ("bits", "position")

    def __init__(self, data: bytes, escaped: bool = True) -> None:
        if escaped:
            data = data.replace(b"\0\0\3", b"\0\0")
        self.bits = bin(int.from_bytes(b"\1" + data))[3:]
        self.position = 0

    def take(self, count: int) -> str:
        start = self.position
        self.position = end = start + count
        if end > len(self.bits):
            raise BitstreamError("a header is cut short")
        return self.bits[start:end]

    def flag(self) -> bool:
        return self.take(1) == "1"

    def fixed(self, count: int) -> int:
        return int(self.take(count) or "0", 2)

    def unsigned(self, most: int = 2**32) -> int:
        """An Exp-Golomb code, which may not exceed `most`."""
        bits, start = self.bits, self.position
        one = bits.find("1", start, start + _LONGEST_CODE + 1)
        self.position = end = 2 * one - start + 1
        if one < 0 or end > len(bits):
            raise BitstreamError("a header is cut short")
        value = int(bits[one:end], 2) - 1
        if value > most:
            raise BitstreamError(f"a header holds {value} where the limit is {most}")
        return value

    def signed(self) -> int:
        code = self.unsigned()
        return (code + 1) // 2 if code % 2 else -code // 2

    def skip_codes(self, count: int) -> None:
        for _ in range(count):
            self.unsigned()


def fixed(value: int, count: int) -> str:
    """The low `count` bits of `value`."""
    return format(value % (1 << count), f"0{count:d}b") if count else ""


def unsigned(value: int) -> str:
    code = format(value + 1, "b")
    return "0" * (len(code) - 1) + code


def signed(value: int) -> str:
    return unsigned(2 * value - 1 if value > 0 else -2 * value)


def to_bytes(bits: str) -> bytes:
    """Padded with zeros to a whole byte."""
    bits += "0" * (-len(bits) % 8)
    return int(bits or "0", 2).to_bytes(len(bits) // 8)


def to_payload(bits: str) -> bytes:
    """The body of a NAL unit: with a stop bit, and with nothing that looks like a start code."""
    return re.sub(rb"\x00\x00(?=[\x00-\x03])", b"\0\0\3", to_bytes(bits + "1"))


def unwrap(low: int, near: int, bits: int) -> int:
    """The number closest to `near` whose low `bits` bits are `low`."""
    half = 1 << (bits - 1)
    return near + half - (near + half - low) % (2 * half)
