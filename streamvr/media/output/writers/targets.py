"""Where a recording goes: a pipe, a file that plays as it grows, or one that appears when complete."""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import av

from streamvr.frame import Frame
from streamvr.media.output.containers import Container
from streamvr.media.output.safe_file import SafeFile, create_new
from streamvr.node import Context

# Half a second in each buffer, so that a killed recording loses little.
_STREAMING = {"flush_packets": "1", "max_interleave_delta": "500000"}
_FRAGMENTED = {"movflags": "+frag_keyframe+empty_moov+default_base_moof", "frag_duration": "500000"}
_STREAMING_BY_MUXER = {
    **dict.fromkeys(("mp4", "mov"), _FRAGMENTED),
    **dict.fromkeys(("matroska", "webm"), {"cluster_time_limit": "500"}),  # noqa: RUF024
}


@dataclass
class Target:
    """Its writer says how far it got, which decides what becomes of the file."""

    name: str
    streaming: bool
    started: bool = False
    playable: bool = False
    complete: bool = False

    def open(self, container: Container, path: str, live: bool, first: Frame) -> Any:
        """`path` is the name that the user gave."""
        options = self._options(container, path, live, first)
        return av.open(self.name, "w", container.muxer, container_options=options)

    def _options(self, container: Container, path: str, live: bool, first: Frame) -> dict[str, str]:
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
        options = {"max_interleave_delta": "120000000"} if first.mixed else {}
        return options | container.file_options


@contextlib.contextmanager
def descriptor(number: int) -> Iterator[Target]:
    yield Target(f"pipe:{number}", streaming=True)


@contextlib.contextmanager
def device(path: str) -> Iterator[Target]:
    # PyAV would hold the GIL while it waits for a reader of a named pipe.
    with open(path, "wb") as special, descriptor(special.fileno()) as target:
        yield target


@contextlib.contextmanager
def in_place(path: str, replaces: bool) -> Iterator[Target]:
    """A live recording has no end, so it is under its name, and playable, from the start."""
    replaces = replaces and os.path.exists(path)
    target = Target(os.path.abspath(path if replaces else create_new(path)), streaming=True)
    try:
        yield target
    finally:
        if not (replaces or target.playable or (target.started and _shows_a_picture(target.name))):
            with contextlib.suppress(OSError):
                os.unlink(target.name)


@contextlib.contextmanager
def when_complete(path: str, context: Context) -> Iterator[Target]:
    file = SafeFile(path, context.overwrite)
    target = Target(file.partial, streaming=False)
    try:
        yield target
    finally:
        if target.complete:
            file.publish()
        elif target.started and os.path.getsize(file.partial):
            part = "the playable part" if target.playable else "what could be written"
            context.notice(f"{path} was not finished; {part} is in {file.partial}")
        else:
            file.discard()


def _shows_a_picture(path: str) -> bool:
    try:
        with av.open(path) as file:
            return next(file.decode(video=0), None) is not None
    except (av.FFmpegError, IndexError):
        return False
