"""Opening an input, and naming the cause where that fails."""

import contextlib
import errno
import os
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import av
from av.container import InputContainer

from streamvr import limits
from streamvr.errors import MediaError
from streamvr.media.base import diagnosis, tls
from streamvr.media.base.pyav import LENIENT_TAGS, interruptible, reason
from streamvr.media.input import boxes
from streamvr.media.input.demuxers import Attempt, attempts
from streamvr.media.input.fetching import Fetcher
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.web_camera import FALSE_LENGTH, Reader, WebCamera, may_be_web_camera
from streamvr.redaction import secrets_of

_UNAUTHORISED = (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError)
_OTHER_ANSWERS = (av.error.InvalidDataError, av.error.HTTPClientError, av.error.HTTPServerError)
_SLOWEST_OPENING = 4  # times the longest silence: probing reads several pictures
_HURRIED_S = 10
_MOTION_JPEG = ("mpjpeg", "mjpeg")
_RAW_BYTES = {"raw_packet_size": "65536"}  # at most, in a packet of the `data` demuxer


class Refused(MediaError):
    """Trying again can't help."""


class NotFound(MediaError):
    """The server has no such stream. That is a wrong address at first, but passes while a camera boots."""


@contextlib.contextmanager
def open_input(
    settings: InputSettings, notice: Callable[[str], None], cancelled: threading.Event
) -> Iterator[InputContainer]:
    format = settings.device_format or settings.format
    if settings.location.is_file and not settings.device_format:
        _check_file(settings)
    if format and not _is_demuxer(format):
        raise Refused(f"this FFmpeg has no input format '{format}'")
    try:
        trust = tls.settle(settings, notice)
    except tls.Untrusted as error:
        raise Refused(str(error)) from None
    began = time.monotonic()
    for attempt in attempts(settings):
        with contextlib.ExitStack() as cleanup:
            try:
                with interruptible(cancelled) if settings.is_remote else contextlib.nullcontext():
                    open_as = partial(_open, settings, attempt, trust, cancelled)
                    camera = _web_camera(settings, open_as, notice, cancelled, cleanup)
                    container = cleanup.enter_context(camera or open_as(format))
            except av.FFmpegError as error:
                timed_out = time.monotonic() - began >= settings.longest_silence_s
                problem = _explained(error, settings, trust | settings.options, timed_out)
                if timed_out or not _may_go_otherwise(error, settings):
                    break
            else:
                if attempt.notice:
                    notice(attempt.notice)
                _hide_secrets(container, settings)
                yield container
                return
    raise problem


def opening_limit_s(settings: InputSettings) -> float:
    """A silent server is given up sooner, by its socket's timeout. This is for one that is just slow."""
    if settings.location.scheme.startswith("rtsp"):  # without a stated rate, probing waits for a key frame
        return settings.longest_group_s
    is_web = settings.location.scheme.startswith("http")
    return _SLOWEST_OPENING * settings.longest_silence_s if is_web else settings.startup_timeout_s


def comes_by_udp(container: InputContainer) -> bool:
    if container.name.startswith("rtsp://"):
        return container.container_options["rtsp_transport"].startswith("udp")
    return container.format.name == "sdp" or container.name.startswith(("udp://", "rtp://"))


def is_download(container: InputContainer) -> bool:
    """Whether an address has turned out to name a finished recording."""
    name = container.format.name
    if not container.name.startswith("http") or name in _MOTION_JPEG:
        return False
    if name in ("hls", "dash"):
        return bool(container.duration)
    if name.startswith("mov") and not container.size:  # fragments make a duration of the part seen so far
        return any(stream.frames for stream in container.streams)
    return bool(container.duration) or 0 < (container.size or 0) < FALSE_LENGTH


def _web_camera(
    settings: InputSettings,
    open_as: Callable[..., InputContainer],
    notice: Callable[[str], None],
    cancelled: threading.Event,
    cleanup: contextlib.ExitStack,
) -> InputContainer | None:
    if not may_be_web_camera(settings):
        return None
    camera = WebCamera(settings, partial(open_as, "data", _RAW_BYTES), notice, cancelled)
    cleanup.callback(camera.close)
    if answer := camera.answer():
        return open_as(answer.format, answer.options, answer.reader)
    camera.close()
    return None


def _open(
    settings: InputSettings,
    attempt: Attempt,
    trust: dict[str, str],
    cancelled: threading.Event,
    format: str | None,
    more: dict[str, str] | None = None,
    reader: Reader | None = None,
) -> InputContainer:
    location, options = settings.location, attempt.options | trust | (more or {}) | settings.options
    name = settings.url if settings.device_format else "pipe:0" if location.is_pipe else settings.address
    if location.is_sequence:
        folder, pattern = os.path.split(name)
        name = os.path.join(folder.replace("%", "%%"), pattern)
    fetches_parts = attempt.by_python and format != "data" and not reader
    open_it: Callable[..., Any] = partial(
        av.open,
        reader or name,
        "r",
        format=format,
        options={"max_pixels": str(limits.PICTURE_PIXELS)},
        container_options=options,
        io_open=Fetcher(options, settings.longest_silence_s) if fetches_parts else None,
        **LENIENT_TAGS,
    )
    limit_s = opening_limit_s(settings)
    if not location.scheme.startswith("rtsp"):
        read_limit_s = _SLOWEST_OPENING * settings.longest_silence_s  # in case it can't be interrupted
        return open_it(timeout=(limit_s, read_limit_s) if settings.is_remote else None)
    # With a timeout for reading, PyAV takes the GIL six times for each RTP packet. The socket has its own.
    # Probing wants ten pictures, but makes do with one when its time is up, so a slow camera is cut short.
    began = time.monotonic()
    try:
        return open_it(timeout=(_HURRIED_S, None))
    except av.FFmpegError:
        if cancelled.is_set() or not _HURRIED_S <= time.monotonic() - began < settings.longest_silence_s:
            raise
    return open_it(timeout=(limit_s, None))


def _may_go_otherwise(error: av.FFmpegError, settings: InputSettings) -> bool:
    """Whether it was this way of opening that failed. Servers refuse a transport in many ways."""
    if isinstance(error, (*_UNAUTHORISED, av.error.HTTPNotFoundError)):
        return False
    if settings.location.scheme == "https":  # a playlist none of whose parts could be fetched
        return isinstance(error, av.error.InvalidDataError)
    return (
        bool(settings.device_format)
        or error.errno == errno.EPROTONOSUPPORT
        or isinstance(error, _OTHER_ANSWERS)
    )


def _explained(
    error: av.FFmpegError, settings: InputSettings, options: dict[str, str], timed_out: bool
) -> MediaError:
    location = settings.location
    if isinstance(error, _UNAUTHORISED):
        return Refused(diagnosis.refusal(settings, options))
    if isinstance(error, av.error.HTTPNotFoundError):
        return NotFound("the server has no such stream (404)")
    if isinstance(error, av.error.ProtocolNotFoundError):
        return Refused(diagnosis.missing_protocol(location.scheme))
    if error.errno == errno.EPROTONOSUPPORT and location.scheme.startswith("rtsp"):
        tried = " and ".join(sorted({each.options["rtsp_transport"].upper() for each in attempts(settings)}))
        return MediaError(f"the server refuses the transport: RTSP by {tried}")
    if settings.is_remote:  # RTSP calls an answer that never came invalid data
        return MediaError("no answer in time" if timed_out else reason(error))
    if isinstance(error, (av.error.InvalidDataError, av.error.EOFError)):
        return Refused(_damage(location.path))
    if error.errno == errno.EBUSY and location.suffix == ".y4m":  # its reader's word for a size too large
        return Refused(limits.UNDECODABLE)
    return MediaError(reason(error))


def _damage(path: str) -> str:
    cut = boxes.truncation(path)
    if boxes.lacks_index(path):
        return f"{cut or 'the file is incomplete'}, and its index is missing, without which it can't be read"
    return cut or "not a video, or too damaged to open"


def _hide_secrets(container: InputContainer, settings: InputSettings) -> None:
    """Servers name a session after the address that was asked for, and that name would become a tag."""
    if not settings.location.scheme or is_download(container):
        return
    for secret in secrets_of(settings.address):
        for tags in (container.metadata, *(stream.metadata for stream in container.streams)):
            tags.update({key: value.replace(secret, "***") for key, value in tags.items()})


def _check_file(settings: InputSettings) -> None:
    path = settings.location.files()[0]
    if not os.path.exists(path):
        raise Refused("no such file")
    if os.path.isdir(path):
        raise Refused("this is a folder; name a file, or numbered pictures such as frame%04d.png")
    if os.path.isfile(path) and os.path.getsize(path) == 0:
        raise Refused("the file is empty")


def _is_demuxer(name: str) -> bool:
    try:
        return av.ContainerFormat(name, "r").is_input
    except ValueError:
        return False
