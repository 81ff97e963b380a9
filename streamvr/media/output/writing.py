"""Writing frames to a file, a pipe, a series of files or an address."""

from collections.abc import Iterator, Mapping
from itertools import chain

import av

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.pyav import reason
from streamvr.media.output.containers import Container, container_for
from streamvr.media.output.muxing.audit import audit_picture
from streamvr.media.output.muxing.muxer import Listener
from streamvr.media.output.safe_file import write_safely
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.encoder import VideoEncoder
from streamvr.media.output.writers.files import FileSeries
from streamvr.media.output.writers.relay import publish
from streamvr.node import Context


def write_frames(
    frames: Iterator[Frame],
    settings: OutputSettings,
    context: Context,
    listener: Listener | None = None,
    tags: Mapping[str, str] | None = None,
) -> None:
    """`listener` and `tags` are for video files, as in `Recording`."""
    location = settings.location
    container = container_for(location, settings.format, settings.codec)
    first = next(frames, None)
    if first is None:
        if not context.stopping.is_set():
            raise MediaError(f"no frame reached {location.shown}, so it was not written")
        return
    frames = chain([first], frames)
    try:
        if location.scheme:
            publish(frames, container, settings, context)
        elif container.muxer == "image2":
            _write_pictures(frames, container, settings, context)
        else:
            FileSeries(container, settings, context, listener, tags).write(frames)
    except (av.FFmpegError, OSError) as error:
        name = "standard output" if location.is_pipe else location.shown
        raise MediaError(f"{name} can't be written: {reason(error)}") from None


def _write_pictures(
    frames: Iterator[Frame], container: Container, settings: OutputSettings, context: Context
) -> None:
    location, sequence, data = settings.location, settings.location.is_sequence, b""
    for number, frame in enumerate(frames, start=1):
        if number > 1 and not sequence:
            raise MediaError(f"{location.shown} holds one picture; for more, number them as in frame%04d.png")
        if len(frame.planes) == 1 and frame.colour.full_range is None:
            frame = frame.replace(colour=type(frame.colour)(full_range=True))  # grey is stored as it is
        with av.open("unused", "w", format="null") as holder:
            encoder = VideoEncoder(holder, container, settings, context, frame)
            data = b"".join(map(bytes, chain(encoder.encode(frame), encoder.encode(None))))
        if number == 1:
            audit_picture(frame, data, settings.sound, context)
        context.bypass_in.clear()
        if sequence:
            write_safely(location.numbered(number), data, context.overwrite)
    if not sequence:
        write_safely(location.path, data, context.overwrite)
