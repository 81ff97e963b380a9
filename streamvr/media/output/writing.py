"""Writing frames to a file, a pipe, a series of files, an address, or the players of a server."""

import contextlib
import os
from collections.abc import Iterator
from itertools import chain

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.pyav import writing
from streamvr.media.copying.original import Coded
from streamvr.media.output.containers import Container, container_for
from streamvr.media.output.muxing.audit import audit_picture
from streamvr.media.output.safe_file import write_safely
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.choice import Choice
from streamvr.media.output.video.encoder import VideoEncoder
from streamvr.media.output.video.selector import Selector
from streamvr.media.output.writers.files import FileWriter
from streamvr.media.output.writers.players import Audience, PlayersWriter
from streamvr.media.output.writers.relay import Relay
from streamvr.media.output.writers.writer import Item, Writer
from streamvr.node import Context

_JPEG_FOR_RTP = {"huffman": "default", "force_duplicated_matrix": "1"}  # it can describe no other tables


def write_frames(
    frames: Iterator[Frame],
    settings: OutputSettings,
    context: Context,
    *,
    restored: bool = False,
    audience: Audience | None = None,
) -> None:
    """`restored` says that a restorer comes before. An `audience` gets the same packets as the output."""
    location = settings.location
    container = container_for(location, settings.format, settings.codec)
    if container.muxer == "rtsp" and settings.codec == "mjpeg":
        settings = settings.model_copy(update={"options": _JPEG_FOR_RTP | settings.options})
    first = next(frames, None)
    if first is None:
        if not context.stopping.is_set():
            raise MediaError(f"no frame reached {location.shown}, so it was not written")
        return
    frames = chain([first], frames)
    with writing("standard output" if location.is_pipe else location.shown):
        if container.muxer == "image2":
            _write_pictures(frames, container, settings, context)
            return
        writers: list[Writer] = [PlayersWriter(audience, settings, context)] if audience else []
        can_end = context.live
        if location.scheme:
            writers.append(Relay(container, settings, context))
        elif location.path != os.devnull:
            writers.append(files := FileWriter(container, settings, context, patient=bool(audience)))
            can_end = files.can_end
        choice = Choice(
            container, settings, context, restored=restored, has_players=bool(audience), can_end=can_end
        )
        _pump(frames, Selector(container, settings, context, choice), writers, context)


def _pump(frames: Iterator[Frame], selector: Selector, writers: list[Writer], context: Context) -> None:
    def deliver(frame: Frame | None) -> None:
        items: list[Item] = []
        while context.bypass_in:
            if isinstance(item := context.bypass_in.popleft(), Coded):
                selector.take(item)
            else:
                items.append(item)
        restart = False
        for writer in writers:
            if writer.wants_key:
                restart, writer.wants_key = True, False
        items += selector.push(frame, restart=restart) if frame else selector.finish()
        for writer in writers if items else ():
            writer.put(items)
        context.fault = next(filter(None, (writer.fault for writer in writers)), None)

    try:
        for frame in frames:
            deliver(frame)
        deliver(None)
    except BaseException:
        with contextlib.suppress(Exception):  # what was written so far is to play
            if not context.aborting.is_set():
                deliver(None)
        with contextlib.suppress(Exception):
            _close(writers, failed=True)
        raise
    _close(writers, failed=False)
    context.fault = next(filter(None, (writer.fault for writer in writers)), None)


def _close(writers: list[Writer], *, failed: bool) -> None:
    with contextlib.ExitStack() as waiting:
        for writer in writers:
            writer.end(failed=failed)
            waiting.callback(writer.join)


def _write_pictures(
    frames: Iterator[Frame], container: Container, settings: OutputSettings, context: Context
) -> None:
    location, sequence, data = settings.location, settings.location.is_sequence, b""
    for number, frame in enumerate(frames, start=1):
        if number > 1 and not sequence:
            raise MediaError(f"{location.shown} holds one picture; for more, number them as in frame%04d.png")
        if len(frame.planes) == 1 and frame.colour.full_range is None:
            frame = frame.replace(colour=type(frame.colour)(full_range=True))  # grey is stored as it is
        with contextlib.closing(VideoEncoder(container, settings, context, frame)) as encoder:
            data = b"".join(map(bytes, chain(encoder.encode(frame), encoder.encode(None))))
        if number == 1:
            audit_picture(frame, data, settings.sound, context)
        context.bypass_in.clear()
        if sequence:
            write_safely(location.numbered(number), data, context.overwrite)
    if not sequence:
        write_safely(location.path, data, context.overwrite)
