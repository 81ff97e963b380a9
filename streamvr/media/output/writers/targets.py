"""Where a recording goes: a pipe, a file that plays as it grows, or one that appears when complete."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import av

from streamvr.errors import MediaError
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing import fragments
from streamvr.media.output.muxing.muxer import Muxer
from streamvr.media.output.muxing.read_back import read_back
from streamvr.media.output.safe_file import SafeFile, create_new
from streamvr.node import Context

# Half a second in each buffer, so that a killed recording loses little.
_STREAMING = {"flush_packets": "1", "max_interleave_delta": "500000"}
_FRAGMENTED = {
    "movflags": "+frag_keyframe+empty_moov+default_base_moof+skip_trailer",
    "frag_duration": "500000",
}
_STREAMING_BY_MUXER = {
    **dict.fromkeys(("mp4", "mov"), _FRAGMENTED),
    **dict.fromkeys(("matroska", "webm"), {"cluster_time_limit": "500"}),  # noqa: RUF024
}
_BUFFER_BYTES = 256 << 10


class _File:
    """PyAV holds the GIL while it writes a header or closes a file, so a disk that hangs would stop every
    thread. Python's own calls let go of it. An error is kept for `check`, since FFmpeg lies in between.
    """

    def __init__(self, file: BinaryIO, seekable: bool) -> None:
        self._file, self._seekable = file, seekable
        self._error: OSError | None = None
        self.seek, self.tell = file.seek, file.tell

    def seekable(self) -> bool:
        return self._seekable

    def write(self, data: bytes) -> int:
        rest = memoryview(data)
        try:
            while rest and not self._error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        return len(data)

    def check(self) -> None:
        if self._error:
            raise self._error


@dataclass
class Target:
    """Its writer says how far it got, which decides what becomes of the file."""

    name: str
    streaming: bool
    file: _File | None = None  # unless FFmpeg opens `name` itself
    on_header: Callable[[], object] = lambda: None
    muxer: Muxer | None = None
    playable: bool = False
    complete: bool = False

    def open(self, container: Container, path: str, live: bool, mixed: bool) -> Any:
        """`path` is the name that the user gave."""
        options = self._options(container, path, live, mixed)
        where: Any = self.file or self.name
        return av.open(where, "w", container.muxer, container_options=options, buffer_size=_BUFFER_BYTES)

    def check(self) -> None:
        if self.file:
            self.file.check()

    def _options(self, container: Container, path: str, live: bool, mixed: bool) -> dict[str, str]:
        if container.muxer == "hls":
            stem = os.path.splitext(os.path.abspath(path))[0].replace("%", "%%")
            names = {"hls_time": "2", "hls_segment_filename": f"{stem}-{time.time_ns() // 10**6}-%05d.ts"}
            rolling = {"hls_list_size": "6", "hls_flags": "delete_segments+temp_file"}
            return names | (rolling | _STREAMING if live else {"hls_playlist_type": "vod"})
        if container.muxer == "yuv4mpegpipe":
            return {"strict": "unofficial"}  # for more than 8 bits
        if self.streaming:
            return _STREAMING | _STREAMING_BY_MUXER.get(container.muxer, {})
        # The encoder of the key frames looks much further ahead in time than that of the small ones.
        options = {"max_interleave_delta": "120000000"} if mixed else {}
        return options | container.file_options


@contextlib.contextmanager
def device(path: str | int, live: bool) -> Iterator[Target]:
    """A named pipe or the like, or a file that is open already."""
    with open(path, "wb", buffering=0, closefd=isinstance(path, str)) as file:
        yield Target(f"pipe:{file.fileno()}", True, _File(file, seekable=False) if live else None)


@contextlib.contextmanager
def in_place(path: str, container: Container, replaces: bool) -> Iterator[Target]:
    """A live recording has no end, so it is under its name, and playable, from the start."""
    replaces = replaces and os.path.exists(path)
    target = Target(os.path.abspath(path if replaces else create_new(path)), streaming=True)
    try:
        if container.muxer in ("hls", "null"):
            yield target
            return
        with open(target.name, "wb+", buffering=0) as file:
            target.file = written = _File(file, seekable=not container.is_mp4)
            if container.is_mp4:
                target.on_header = lambda: written.write(fragments.room())
            yield target
            if container.is_mp4 and target.playable and target.muxer:
                with contextlib.suppress(OSError):  # it plays without
                    fragments.add_index(file, target.muxer.seconds)
    finally:
        if not (replaces or target.playable or (target.muxer and _shows_a_picture(target.name))):
            with contextlib.suppress(OSError):
                os.unlink(target.name)


@contextlib.contextmanager
def when_complete(path: str, container: Container, context: Context) -> Iterator[Target]:
    file = SafeFile(path, context.overwrite)
    target = Target(file.partial, streaming=False)
    try:
        yield target
    finally:
        if target.complete and target.muxer:
            check_written(file, container, target.muxer)
            file.publish()
        elif target.muxer and os.path.getsize(file.partial):
            part = "the playable part" if target.playable else "what could be written"
            context.notice(f"{path} was not finished; {part} is in {file.partial}")
        else:
            file.discard()


def check_written(file: SafeFile, container: Container, muxer: Muxer) -> None:
    if container.video == ("wrapped_avframe",):  # raw pictures have no decoding to go wrong
        return
    try:
        read_back(file.partial, muxer.written)
    except MediaError as error:
        raise MediaError(
            f"{file.path} would not play: {error}; what was written is in {file.partial}"
        ) from None


def _shows_a_picture(path: str) -> bool:
    try:
        with av.open(path) as file:
            return next(file.decode(video=0), None) is not None
    except (av.FFmpegError, IndexError):
        return False
