"""Encoding a video in parts, and joining them into the file that one run would have written.

A part holds the encoder's packets as they came, because a container would round their timestamps and
rewrite their headers. The joined file is opened like any other recording, with an encoder that is
given no frame: so it has the same tags, and its sound and subtitles come straight from the input.
"""

import contextlib
import heapq
import io
import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, BinaryIO

import av

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.pyav import reason
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.skimming import Skimmer, Unsplittable
from streamvr.media.output.containers import Container, container_for
from streamvr.media.output.muxing.audit import audit_part
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.muxing.muxer import Recording
from streamvr.media.output.safe_file import SafeFile
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.adaptive_crf import open_encoder
from streamvr.node import Context

_JOINABLE = ("mp4", "mov", "matroska", "webm", "mpegts", "flv", "nut")
_RECORD = struct.Struct("<qqq?I")  # pts, dts, duration, whether it is a key frame, bytes that follow


def can_join(settings: OutputSettings) -> bool:
    return _container(settings).muxer in _JOINABLE


def write_part(
    path: str, frames: Iterable[Frame], first: Frame, settings: OutputSettings, context: Context
) -> None:
    """`first` is the first frame of the whole video, which sets the size and the format of every part."""
    container = _container(settings)
    with (
        _complete(path) as partial,
        open(partial, "wb") as file,
        av.open(io.BytesIO(), "w", container.muxer) as holder,
    ):
        encoder = open_encoder(holder, container, settings, context, first)
        header = _header(encoder.stream)
        file.write(_RECORD.pack(0, 0, 0, False, len(header)) + header)
        for frame in chain(frames, [None]):
            audit_part(frame or first, first, container, context)
            for packet in encoder.encode(frame):
                file.write(
                    _RECORD.pack(packet.pts, packet.dts, packet.duration, packet.is_keyframe, packet.size)
                )
                file.write(packet)


def join_parts(
    parts: Sequence[str], first: Frame, input: InputSettings, settings: OutputSettings, context: Context
) -> int:
    """Writes the output that `settings` names, and returns the number of its frames."""
    container, count = _container(settings), 0
    reading = Context(bypass_out=[context.bypass_in])
    with contextlib.closing(Skimmer().source(input, reading)) as source:
        clock = (frame.time for frame in source)
        read_to = next(clock)  # by now the source has described its tracks
        with (
            _complete(settings.location.path) as partial,
            av.open(partial, "w", container.muxer, container_options=container.file_options) as output,
        ):
            recording = Recording(output, container, settings, context, Bypass(context.bypass_in), first)
            for packet in _in_sequence(parts, output.streams.video[0]):
                time = packet.dts * packet.time_base
                while read_to < time:
                    read_to = next(clock, time)
                recording.carry(before=time)
                recording.write_encoded(packet, first)
                count += 1
            for _ in clock:
                pass
            recording.close(complete=True)
    return count


def _in_sequence(parts: Sequence[str], stream: Any) -> Iterator[Any]:
    """An encoder with B-frames makes up its first decoding times, and they may overlap the part before.

    So after the first part's, each packet takes the earliest presentation time not yet used, as it
    would from one encoder.
    """
    unused: list[int] = []
    last_dts = None
    for path in parts:
        with open(path, "rb") as file:
            packets = _packets(file)
            if bytes(next(packets)) != _header(stream):
                raise Unsplittable("its parts were not encoded alike")
            for packet in packets:
                heapq.heappush(unused, packet.pts)
                if path != parts[0] or packet.dts >= unused[0]:
                    packet.dts = heapq.heappop(unused)
                if last_dts is not None and packet.dts <= last_dts:
                    raise Unsplittable("the timestamps of its parts overlap")
                last_dts = packet.dts
                packet.stream, packet.time_base = stream, stream.codec_context.time_base
                yield packet


def _packets(file: BinaryIO) -> Iterator[Any]:
    while record := file.read(_RECORD.size):
        pts, dts, duration, is_keyframe, size = _RECORD.unpack(record)
        packet = av.Packet(size)
        packet.update(file.read(size))
        packet.pts, packet.dts, packet.duration, packet.is_keyframe = pts, dts, duration, is_keyframe
        yield packet


def _header(stream: Any) -> bytes:
    """What a decoder must be told before any packet. Two versions of FFmpeg may differ in it."""
    return stream.codec_context.name.encode() + bytes(stream.codec_context.extradata or b"")


def _container(settings: OutputSettings) -> Container:
    return container_for(settings.location, settings.format, settings.codec)


@contextlib.contextmanager
def _complete(path: str) -> Iterator[str]:
    """Gives the name to write to. The file takes its own name only if nothing goes wrong."""
    try:
        file = SafeFile(path, overwrite=True)
        try:
            yield file.partial
            file.publish()
        finally:
            file.discard()
    except (av.FFmpegError, OSError) as error:
        raise MediaError(f"{path} can't be written: {reason(error)}") from None
