"""Packets as bytes, on their way to another process: through a pipe, or in the part of a split file."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, BinaryIO

import av

# Track, pts, dts, duration, the tick as two numbers, whether it is a key frame, and the bytes that follow.
_RECORD = struct.Struct("<HqqqII?I")


def record_of(packet: Any, track: int) -> bytes:
    tick = packet.time_base
    times = packet.pts, packet.dts, packet.duration or 0, tick.numerator, tick.denominator
    return _RECORD.pack(track, *times, packet.is_keyframe, packet.size) + bytes(packet)


def read_records(file: BinaryIO) -> Iterator[tuple[Any, int]]:
    """Each packet, and the number of its track."""
    while record := file.read(_RECORD.size):
        track, pts, dts, duration, numerator, denominator, is_keyframe, size = _RECORD.unpack(record)
        packet = av.Packet(size)
        packet.update(file.read(size))
        packet.pts, packet.dts, packet.duration, packet.is_keyframe = pts, dts, duration, is_keyframe
        packet.time_base = Fraction(numerator, denominator)
        yield packet, track


def sized(data: bytes) -> bytes:
    """For what comes before the packets."""
    return b"%d\n%s" % (len(data), data)


def read_sized(file: BinaryIO) -> bytes:
    return file.read(int(file.readline()))
