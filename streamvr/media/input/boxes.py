"""What a file's own framing tells and FFmpeg does not: its size when whole, and boxes that go unread."""

import contextlib
import os
import re
import struct
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple

_MP4_STARTS = (b"ftyp", b"styp", b"moov", b"mdat", b"free", b"skip", b"wide", b"pnot")
_MATROSKA, _SEGMENT = b"\x1a\x45\xdf\xa3", 0x18538067
_ASF = bytes.fromhex("3026b2758e66cf11a6d900aa0062ce6c")
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_HEAD_BYTES, _SAMPLE_BYTES = 1 << 16, 4096
_MOST_BOXES, _MOST_NAMED = 200_000, 8

_HOLD_MEDIA = (b"mdat", b"moov", b"moof", b"RIFF")
_ENTERED = (b"moov", b"udta", b"RIFF")
_PADDING = (b"free", b"skip", b"wide", b"JUNK")
# Those that FFmpeg reads, and those that only describe how the file is stored or was last shown.
_ACCOUNTED_FOR = re.compile(
    rb"ftyp|styp|mdat|moof|mfra|sidx|ssix|pdin|pnot|prft|beam|mvhd|trak|mvex|iods|cmov|meta|pssh|LIST|idx1|ix\d\d"
    rb"|\xa9...|loci|chpl|titl|auth|perf|dscp|cprt|gnre|albm|yrrc|kywd|name|hnti|hinf|WLOC|SelO|AllF|LOOP|play",
    re.DOTALL,
)
_STORAGE_UUIDS = (b"PROF", b"USMT")  # how Sony's and others' cameras begin theirs
_XMP = (b"XMP_", bytes.fromhex("be7acfcb"))
_GPS = re.compile(rb"(?:^.{0,16}|\0|free)(?:gps|GPS)[ 0a]|\$G[NP](?:RMC|GGA)", re.DOTALL)


class _Box(NamedTuple):
    name: bytes
    start: int  # of its contents
    end: int


def truncation(path: str) -> str | None:
    """In words, where an MP4, Matroska, AVI or ASF file is shorter than it states."""
    with contextlib.suppress(OSError, struct.error), _opened(path) as (file, size):
        if size < (stated := _stated_size(file, size)):
            return f"the file is truncated: it has {size:,} of at least {stated:,} bytes"
    return None


def lacks_index(path: str) -> bool:
    """Whether an MP4 has pictures, but not the index that a recorder writes last."""
    with contextlib.suppress(OSError), _opened(path) as (file, size):
        whole = {box.name: box.end <= size for box in _top_boxes(file, size)}
        return b"mdat" in whole and not whole.get(b"moov")
    return False


def unread_boxes(path: str) -> list[str]:
    """In words, the data that a camera has put into an MP4 or AVI beside the tracks."""
    found: dict[str, None] = {}
    with contextlib.suppress(OSError), _opened(path) as (file, size):
        top = list(_top_boxes(file, size))
        for box in _leaves(file, top, size):
            if not _ACCOUNTED_FOR.fullmatch(box.name) and (name := _described(file, box)):
                found[name] = None
        if 0 < len(top) < _MOST_BOXES and (name := _described(file, _Box(b"", top[-1].end, size))):
            found[name] = None
    names = sorted(found, key=lambda name: "GPS" not in name)
    return names[:_MOST_NAMED] + [f"{len(names) - _MOST_NAMED} more boxes"] * (len(names) > _MOST_NAMED)


def elements(data: bytes) -> Iterator[tuple[int, int, int | None]]:
    """Each EBML element's name, and where its contents start and end. A live one has no stated end."""
    at = 0
    while at < len(data) and (size_at := at + 9 - data[at].bit_length()) < len(data):
        # A name and then a size, each with as many leading zeros as it has further bytes.
        width = 9 - data[size_at].bit_length()
        start, unknown = size_at + width, (1 << 7 * width) - 1
        size = int.from_bytes(data[size_at:start]) & unknown
        yield int.from_bytes(data[at:size_at]), start, None if size == unknown else start + size
        at = start + size


@contextlib.contextmanager
def _opened(path: str) -> Iterator[tuple[BinaryIO, int]]:
    """Anything but a regular file counts as empty, since a pipe would lose what is read here."""
    with open(path if os.path.isfile(path) else os.devnull, "rb") as file:
        yield file, os.fstat(file.fileno()).st_size


def _stated_size(file: BinaryIO, size: int) -> int:
    head = _read(file, 0, _HEAD_BYTES)
    if head.startswith(_MATROSKA):
        return next((end or 0 for name, _, end in elements(head) if name == _SEGMENT), 0)
    if head.startswith(_ASF) and (at := head.find(_ASF_PROPERTIES)) > 0:
        stated, flags = struct.unpack_from("<Q40xI", head, at + 40)
        return 0 if flags & 1 else stated  # a broadcast states none
    return max((box.end for box in _top_boxes(file, size) if box.name in _HOLD_MEDIA), default=0)


def _top_boxes(file: BinaryIO, size: int) -> Iterator[_Box]:
    head = _read(file, 0, 12)
    is_avi = head[:4] + head[8:] == b"RIFFAVI "
    if is_avi or head[4:8] in _MP4_STARTS:
        yield from islice(_boxes(file, 0, size, is_avi), _MOST_BOXES)


def _boxes(file: BinaryIO, at: int, end: int, is_avi: bool) -> Iterator[_Box]:
    """Up to the first bytes that are no box. Only one that holds media may reach beyond the end."""
    while at + 8 <= end and len(head := _read(file, at, 16)) >= 8:
        if is_avi:
            name, size = struct.unpack_from("<4sI", head)
            is_open = name == b"RIFF" and size in (0, 0xFFFFFFFF)
            box = _Box(name, at + 8 + 4 * (name == b"RIFF"), end if is_open else at + 8 + size)
        else:
            size, name = struct.unpack_from(">I4s", head)
            start, size = (16, int.from_bytes(head[8:])) if size == 1 else (8, size or end - at)
            box = _Box(name, at + start, at + size)
        is_named = re.fullmatch(rb"[ -~\xa9]{4}", name)
        if not is_named or box.end < box.start or (box.end > end and name not in _HOLD_MEDIA):
            return
        yield box
        at = box.end + (is_avi and box.end % 2)


def _leaves(file: BinaryIO, boxes: list[_Box], size: int, depth: int = 2) -> Iterator[_Box]:
    for box in boxes:
        if box.name in _ENTERED and depth:
            inside = _boxes(file, box.start, min(box.end, size), is_avi=box.name == b"RIFF")
            yield from _leaves(file, list(islice(inside, _MOST_BOXES)), size, depth - 1)
        else:
            yield box


def _described(file: BinaryIO, box: _Box) -> str | None:
    """None for one that holds nothing of worth. Without a name, it is what follows the last box."""
    data = _read(file, box.start, min(box.end - box.start, _SAMPLE_BYTES))
    if not data.strip(b"\0\xff ") or (box.name == b"uuid" and data.startswith(_STORAGE_UUIDS)):
        return None
    if b"gps" in box.name.lower() or _GPS.search(data):
        return "the GPS log"
    if box.name in _XMP or data.startswith(_XMP):
        return "the XMP metadata"
    if not box.name:
        return f"{box.end - box.start:,} bytes of unknown data at the file's end" if len(data) > 16 else None
    return None if box.name in _PADDING else f"the box {box.name.decode('latin-1')!r}"


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    if count <= 0:
        return b""
    file.seek(at)
    return file.read(count)
