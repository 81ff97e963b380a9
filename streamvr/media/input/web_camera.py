"""Cameras that send JPEG pictures by HTTP: one after another in an answer, or one for each request.

FFmpeg trusts the boundaries and lengths between the pictures, which small cameras get wrong. So here it
first fetches only the bytes, and the pictures among them are framed anew for its demuxer.
"""

import contextlib
import errno
import re
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

import av

from streamvr.media.input import jpeg_stream
from streamvr.media.input.settings import InputSettings

FALSE_LENGTH = 2_000_000_000  # some servers declare the largest integer for a stream without end

_POLL_RATE = "5"
_STATIC_S = 3  # for which a picture must stay the same to count as a file
_JPEG_SUFFIXES = (".jpg", ".jpeg")
_OTHER_SUFFIXES = re.compile(r"\.(m3u8|mpd|m?ts|flv|mp4|m4v|mov|mkv|webm|avi|y4m|h?26[45]|hevc|png)")
_PLAYLISTS = (b"#EXTM3U", b"<", b"v=0", b"ffconcat")
_BINARY = re.compile(rb"[^\0\t\n\r -~]..", re.DOTALL)
_LONGEST_HEAD = 4096
_PART = b"--next\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%s\r\n"
_AT_ONCE = {"probesize": "32"}  # pictures that probing holds back would all seem to arrive together


class Reader:
    """A file, for PyAV."""

    def __init__(self, name: str, pieces: Iterator[bytes]) -> None:
        self.name, self._pieces, self._rest = name, pieces, memoryview(b"")

    def read(self, size: int) -> bytes:
        rest = self._rest or memoryview(next(self._pieces, b""))
        self._rest = rest[size:]
        return bytes(rest[:size])


class Answer(NamedTuple):
    reader: Reader
    format: str | None
    options: dict[str, str]


def may_be_web_camera(settings: InputSettings) -> bool:
    location = settings.location
    is_open = not (settings.format or settings.realtime or _OTHER_SUFFIXES.fullmatch(location.suffix))
    return location.scheme in ("http", "https") and settings.is_live() and is_open


class WebCamera:
    """`request` opens the address with FFmpeg's `data` demuxer, so passwords and TLS work as elsewhere."""

    def __init__(
        self,
        settings: InputSettings,
        request: Callable[[], av.container.InputContainer],
        notice: Callable[[str], None],
        cancelled: threading.Event,
    ) -> None:
        self._settings, self._request, self._notice, self._cancelled = settings, request, notice, cancelled
        self._rate = settings.rate or _POLL_RATE
        self._size = 0
        self._body = self._fetch()

    def answer(self) -> Answer | None:
        """None for a file or a playlist, which FFmpeg must open by itself."""
        head = self._head()
        pieces, has_length = chain([head], self._body), 0 < self._size < FALSE_LENGTH
        if not ((binary := _BINARY.search(head)) and binary[0] == jpeg_stream.START):
            if has_length or head.lstrip(b"\xef\xbb\xbf \r\n").startswith(_PLAYLISTS):
                return None
            # Any other stream goes on through this connection, as a server may allow only one.
            return Answer(Reader(self._settings.address, pieces), None, {})
        pictures = jpeg_stream.pictures(pieces)
        if binary.start() or len(found := list(islice(pictures, 2))) == 2:
            is_file = has_length and not binary.start()
            return None if is_file else self._framed(self._streamed(pictures), {})
        polled: Iterator[bytes] = chain(found, self._polled())
        if self._may_be_a_file():
            until = time.monotonic() + _STATIC_S
            changed = next((each for each in polled if [each] != found or time.monotonic() > until), b"")
            if not changed or [changed] == found:
                self._notice("this is a single picture that stays the same; to poll it, set `live: true`")
                return None
            polled = chain([changed], polled)
        self._announce_polling()
        return self._framed(polled, {"framerate": self._rate})

    def close(self) -> None:
        self._body.close()

    def _fetch(self) -> Generator[bytes, None, None]:
        with self._request() as data:
            self._size = data.size or 0
            try:
                yield from (bytes(packet) for packet in data.demux() if packet.size)
            except OSError as error:
                if self._size or error.errno != errno.EIO:  # how an answer without a length ends
                    raise

    def _head(self) -> bytes:
        """Up to the first bytes that are not text."""
        head = b""
        while len(head) < _LONGEST_HEAD and not _BINARY.search(head) and (piece := next(self._body, b"")):
            head += piece
        return head

    def _may_be_a_file(self) -> bool:
        settings = self._settings
        is_camera = settings.live is True or settings.reconnect == "always" or settings.rate
        return settings.location.suffix in _JPEG_SUFFIXES and not is_camera

    def _streamed(self, pictures: Iterator[bytes]) -> Iterator[bytes]:
        count = 0
        for picture in pictures:
            count += 1
            yield picture
        if count == 1:  # a still picture, wrapped as a stream
            self._announce_polling()
            yield from self._polled()

    def _polled(self) -> Iterator[bytes]:
        """A picture from each further request, until one gives none."""
        due, period_s = time.monotonic(), float(1 / Fraction(self._rate))
        while self._settings.reconnect:
            due = max(due + period_s, time.monotonic())
            if self._cancelled.wait(due - time.monotonic()):
                return
            with contextlib.closing(self._fetch()) as body:
                picture = next(jpeg_stream.pictures(body), None)
            if picture is None:
                return
            yield picture

    def _announce_polling(self) -> None:
        if self._settings.reconnect:
            self._notice(f"the camera gives one picture for each request, so it is polled at {self._rate}/s")

    def _framed(self, pictures: Iterable[bytes], options: dict[str, str]) -> Answer:
        parts = (_PART % (len(picture), picture) for picture in pictures)
        return Answer(Reader(self._settings.address, parts), "mpjpeg", _AT_ONCE | options)
