"""Encoding a video in parts, and joining them into the file that one run would have written.

A part holds the encoder's packets as they came, because a container would round their timestamps and
rewrite their headers. The joined file is opened like any other recording, with an encoder that is
given no frame: so it has the same tags, and its sound and subtitles come straight from the input.
"""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, takewhile

import av

from streamvr.frame import Frame
from streamvr.media.base.pyav import writing
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.skimming import Skimmer, Unsplittable
from streamvr.media.output.containers import Container, container_for
from streamvr.media.output.muxing.audit import audit_part
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.muxing.muxer import Muxer
from streamvr.media.output.muxing.traits import PictureTraits
from streamvr.media.output.packets import Format, Packet
from streamvr.media.output.records import read_records, read_sized, record_of, sized
from streamvr.media.output.safe_file import SafeFile
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.encoding import Encoding, packet_of
from streamvr.media.output.video.times import DecodingTimes
from streamvr.media.output.writers.targets import check_written
from streamvr.node import Context

_JOINABLE = ("mp4", "mov", "matroska", "webm", "mpegts", "flv", "nut")


def can_join(settings: OutputSettings) -> bool:
    return _container(settings).muxer in _JOINABLE and not settings.copies


def write_part(
    path: str, frames: Iterable[Frame], first: Frame, settings: OutputSettings, context: Context
) -> None:
    """`first` is the first frame of the whole video, which sets the size and the format of every part."""
    container = _container(settings)
    with writing(path), SafeFile(path, overwrite=True) as part, open(part.partial, "wb") as file:
        encoding = Encoding(container, settings, context, first)
        file.write(sized(_header(encoding.format)))
        for frame in frames:
            audit_part(frame, first, container, context)
            file.writelines(record_of(packet.data, 0) for packet in encoding.encode(frame))
        file.writelines(record_of(packet.data, 0) for packet in encoding.finish())


def join_parts(
    parts: Sequence[str], first: Frame, input: InputSettings, settings: OutputSettings, context: Context
) -> int:
    """Writes the output that `settings` names, and returns the number of its frames."""
    container = _container(settings)
    reading = Context(bypass_out=[context.bypass_in])
    with contextlib.closing(Encoding(container, settings, context, first)) as encoding:
        format = encoding.format
    format.traits.append(PictureTraits.of(first))
    with (
        contextlib.closing(Skimmer().source(input, reading)) as source,
        writing(settings.location.path),
        SafeFile(settings.location.path, overwrite=True) as file,
    ):
        clock = (frame.time for frame in source)
        read_to = next(clock)  # by now the source has described its tracks
        with av.open(file.partial, "w", container.muxer, container_options=container.file_options) as output:
            muxer = Muxer(output, container, settings, context, Bypass(context.bypass_in), format)
            for packet in _in_sequence(parts, format):
                while read_to < packet.dts:
                    read_to = next(clock, packet.dts)
                muxer.write(packet, format)
            for _ in clock:
                pass
            muxer.close(complete=True)
        check_written(file, container, muxer)
    return muxer.written.packets


def _in_sequence(parts: Sequence[str], format: Format) -> Iterator[Packet]:
    """An encoder with B-frames makes up its first decoding times, and they may overlap the part before.

    So only the first part's are kept, and the rest are what one encoder would have given.
    """
    start = next(_packets(parts[0], format)).time
    made_up = takewhile(lambda dts: dts < start, (packet.dts for packet in _packets(parts[0], format)))
    decoding, last = DecodingTimes(made_up), None
    for packet in chain.from_iterable(_packets(path, format) for path in parts):
        (dts,) = decoding.of([packet.time])
        if last is not None and dts <= last:
            raise Unsplittable("the timestamps of its parts overlap")
        yield packet._replace(dts=(last := dts))


def _packets(path: str, format: Format) -> Iterator[Packet]:
    with open(path, "rb") as file:
        if read_sized(file) != _header(format):
            raise Unsplittable("its parts were not encoded alike")
        for data, _ in read_records(file):
            yield packet_of(data, format.sets)


def _header(format: Format) -> bytes:
    """What a decoder must be told before any packet. Two versions of FFmpeg may differ in it."""
    return format.parameters.name.encode() + bytes(format.parameters.extradata or b"")


def _container(settings: OutputSettings) -> Container:
    return container_for(settings.location, settings.format, settings.codec)
