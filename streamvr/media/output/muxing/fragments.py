"""Giving a finished fragmented MP4 its length and an index, in room that was kept for them after its header.

FFmpeg's `global_sidx` makes that room by moving all the rest, so every recording would be written twice.
"""

import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import BinaryIO, NamedTuple

_ROOM = 4096  # bytes: a reference for each second of five minutes
_REFERENCE = struct.Struct(">III")  # size, duration, and that it begins with a key frame
_INDEX = struct.Struct(">IIIQQHH")
_BEGINS_WITH_KEY, _NOT_A_KEY = 0x9000_0000, 0x1_0000


class _Fragment(NamedTuple):
    position: int
    time: int  # at which its first picture is shown, in the video's ticks


def room() -> bytes:
    return _box(b"free", bytes(_ROOM - 8))


def add_index(file: BinaryIO, seconds: Fraction) -> None:
    """Writes `mehd` and `sidx` (ISO/IEC 14496-12). A file that is not as expected is left as it is."""
    size, boxes = file.seek(0, 2), list(_top_boxes(file))
    if [name for name, _, _ in boxes[:3]] != [b"ftyp", b"moov", b"free"] or boxes[-1][2] != size:
        return
    (_, start, end), (_, _, room_end) = boxes[1:3]
    movie = _read(file, start + 8, end)
    parts = list(_children(movie))
    seen = (_key_fragment(_read(file, at + 8, to), at) for name, at, to in boxes if name == b"moof")
    if not (fragments := list(filter(None, seen))) or fragments[0].position != room_end:
        return
    length = _box(b"mehd", struct.pack(">IQ", 1 << 24, round(seconds * _timescale(_inner(movie, b"mvhd")))))
    movie_box = _box(b"moov", *(_box(name, length * (name == b"mvex"), data) for name, data in parts))
    left = room_end - start - len(movie_box)
    index = _index(fragments, size, seconds, _timescale(_inner(movie, b"trak", b"mdia", b"mdhd")), left)
    # FFmpeg trusts an index that reaches to the file's end, and after a seek skips the fragments that it
    # does not list. With a box behind the last one it reads them all, as it does while the file grows.
    file.seek(size)
    file.write(_box(b"free"))
    file.seek(start)
    file.write(movie_box + _box(b"free", bytes(left - len(index) - 8)) + index)


def _index(fragments: list[_Fragment], size: int, seconds: Fraction, timescale: int, room: int) -> bytes:
    """Of as many key frames as there is room for. Empty if a step between them is too large to state."""
    most = (room - 16 - _INDEX.size) // _REFERENCE.size
    first = fragments[0].time
    end = _Fragment(size, max(first + round(seconds * timescale), fragments[-1].time + 1))
    chosen = [*fragments[:: -(-len(fragments) // most)], end]
    steps = [(after.position - each.position, after.time - each.time) for each, after in pairwise(chosen)]
    if first < 0 or not all(length < 2**31 and 0 < ticks < 2**32 for length, ticks in steps):
        return b""
    references = (_REFERENCE.pack(*step, _BEGINS_WITH_KEY) for step in steps)
    return _box(b"sidx", _INDEX.pack(1 << 24, 1, timescale, first, 0, 0, len(steps)), *references)


def _key_fragment(fragment: bytes, position: int) -> _Fragment | None:
    """None unless it begins with a key frame of the video, which is the first track."""
    track = _inner(fragment, b"traf")
    header, run, decoded_at = (_inner(track, name) for name in (b"tfhd", b"trun", b"tfdt"))
    if int.from_bytes(header[4:8]) != 1:
        return None
    # The flags of both boxes say which of their optional fields follow, in this order.
    defaults = _fields(header, 8, (0x2, 0x8, 0x10, 0x20))
    first = _fields(run, 8, (0x1, 0x4, 0x100, 0x200, 0x400, 0x800))
    if first.get(0x4, first.get(0x400, defaults.get(0x20, 0))) & _NOT_A_KEY:
        return None
    return _Fragment(position, int.from_bytes(decoded_at[4:]) + first.get(0x800, 0))


def _fields(box: bytes, start: int, flags: tuple[int, ...]) -> dict[int, int]:
    present = [flag for flag in flags if int.from_bytes(box[1:4]) & flag]
    return dict(zip(present, struct.unpack_from(f">{len(present)}i", box, start), strict=True))


def _timescale(header: bytes) -> int:
    start = 20 if header[0] else 12  # after two dates, of 64 or 32 bits
    return int.from_bytes(header[start : start + 4])


def _top_boxes(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    start = 0
    while len(head := _read(file, start, start + 8)) == 8 and (size := int.from_bytes(head[:4])) >= 8:
        yield head[4:], start, start + size
        start += size


def _children(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = 0
    while (size := int.from_bytes(data[start : start + 4])) >= 8:
        yield data[start + 4 : start + 8], data[start + 8 : start + size]
        start += size


def _inner(data: bytes, *path: bytes) -> bytes:
    for step in path:
        data = next((inner for name, inner in _children(data) if name == step), b"")
    return data


def _box(name: bytes, *contents: bytes) -> bytes:
    return struct.pack(">I4s", 8 + sum(map(len, contents)), name) + b"".join(contents)


def _read(file: BinaryIO, start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(end - start)
