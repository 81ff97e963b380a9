"""Finding JPEG pictures in a stream of bytes by their own markers."""

import re
from collections.abc import Iterable, Iterator

from streamvr.errors import MediaError

START = b"\xff\xd8\xff"
_END = 0xD9
_MARKER = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_LARGEST_PICTURE = 64 << 20


def pictures(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Each whole JPEG, as soon as its last byte has come. What lies between them is passed over."""
    data, at = bytearray(), 0  # `at` is where the next marker is looked for; 0 outside a picture
    for piece in pieces:
        data += piece
        while True:
            if not at:
                start = data.find(START)
                del data[: start if start >= 0 else -len(START)]
                if start < 0:
                    break
                at = 2
            marker = _MARKER.search(data, at)
            if not marker:
                at = max(at, len(data) - 1)
                break
            kind, end = data[marker.start() + 1], marker.end()
            if kind in (_END, START[1]):  # some cameras leave the end marker out
                end = end if kind == _END else marker.start()
                yield bytes(data[:end])
                del data[:end]
                at = 0
            elif end + 2 <= len(data):  # a segment may hold a thumbnail, with markers of its own
                at = end + int.from_bytes(data[end : end + 2])
            else:
                break
        if len(data) > _LARGEST_PICTURE:
            raise MediaError("a picture does not end")
