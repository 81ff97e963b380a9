"""Segments laid end to end in one file, packet for packet, so that they can be read like any other."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

from streamvr.errors import MediaError
from streamvr.media.base.pyav import reason
from streamvr.media.bitstreams import units
from streamvr.media.bitstreams.bits import BitstreamError
from streamvr.media.input.inventory import main_video, open_file
from streamvr.node import log


def length_of(path: str) -> float:
    """By its packets, since a segment that is open or was cut off declares nothing, or too much."""
    start, end = _span(path)
    return float(end - start)


def concatenate(paths: Sequence[str], target: str) -> None:
    """Each segment's pictures follow the last one's. The sound is that of the first segment with any."""
    try:
        with av.open(target, "w") as output:
            with open_file(paths[0]) as first:
                video = _Video(output.add_stream_from_template(main_video(first), opaque=True))
            sounds = _add_sound(paths, output)
            position = Fraction(0)
            for path in paths:
                start, end = _span(path)
                with open_file(path) as file:
                    video.begin(main_video(file), path)
                    tracks = {main_video(file).index: video} | _matching_sound(file, sounds, path)
                    for packet in _packets(file):
                        if track := tracks.get(packet.stream.index):
                            track.write(packet, position - start)
                position += end - start
    except (av.FFmpegError, OSError, BitstreamError) as error:
        raise MediaError(
            f"the segments can't be joined in {os.path.dirname(target)}: {reason(error)}"
        ) from None


@dataclass
class _Track:
    stream: Any
    last_dts: Fraction | None = None

    def write(self, packet: Any, shift: Fraction) -> None:
        """Sound that overlaps the segment before is left out."""
        time = packet.pts * packet.time_base + shift
        if self.last_dts is None or time - self.last_dts >= (packet.duration or 1) * packet.time_base / 2:
            self._mux(packet, time, time)

    def _mux(self, packet: Any, pts: Fraction, dts: Fraction) -> None:
        packet.pts, packet.dts = (round(time / packet.time_base) for time in (pts, dts))
        packet.stream, self.last_dts = self.stream, dts
        self.stream.container.mux(packet)


class _Video(_Track):
    """Segments may come from different encoders. From the first such change, key frames state their sets."""

    def __init__(self, stream: Any) -> None:
        super().__init__(stream)
        self._codec = stream.codec_context.codec.canonical_name
        self._header = self._present = self._header_of(stream)
        self._has_changed = False

    def begin(self, stream: Any, path: str) -> None:
        if (codec := stream.codec_context.codec.canonical_name) != self._codec:
            raise MediaError(
                f"the video changes from {self._codec} to {codec} at {path}; take a clip of each part"
            )
        self._present = self._header_of(stream)
        self._has_changed |= self._present != self._header

    def write(self, packet: Any, shift: Fraction) -> None:
        pts = packet.pts * packet.time_base + shift
        dts = pts - 1 if packet.dts is None else packet.dts * packet.time_base + shift
        if self.last_dts is not None:  # one with B-frames starts to decode earlier than one without
            dts = max(dts, self.last_dts + Fraction(1, 1000))
        self._mux(self._restated(packet), max(pts, dts), dts)

    def _header_of(self, stream: Any) -> tuple[int, list[bytes]]:
        extradata = stream.codec_context.extradata if self._codec in ("h264", "hevc") else None
        return units.read_extradata(self._codec, extradata or b"")

    def _restated(self, packet: Any) -> Any:
        length_size, sets = self._present
        if not sets or (length_size == self._header[0] and not packet.is_keyframe):
            return packet
        found = units.split(bytes(packet), length_size)
        if any(map(self._is_sps, found)):
            self._has_changed = True
        elif not self._has_changed:
            return packet
        elif packet.is_keyframe:
            found = sets + found
        restated = av.Packet(len(data := units.join(found, self._header[0])))
        restated.update(data)
        restated.time_base, restated.duration = packet.time_base, packet.duration
        restated.is_keyframe = packet.is_keyframe
        return restated

    def _is_sps(self, unit: bytes) -> bool:
        return unit[0] & 31 == 7 if self._codec == "h264" else unit[0] >> 1 & 63 == 33


def _add_sound(paths: Sequence[str], output: Any) -> list[_Track]:
    for path in paths:
        with open_file(path) as file:
            if streams := file.streams.audio:
                return [_Track(output.add_stream_from_template(stream, opaque=True)) for stream in streams]
    return []


def _matching_sound(file: InputContainer, tracks: list[_Track], path: str) -> dict[int, _Track]:
    def form(stream: Any) -> tuple[object, ...]:
        sound = stream.codec_context
        return sound and (sound.codec.canonical_name, sound.sample_rate, sound.channels)

    pairs = zip(file.streams.audio, tracks, strict=False)
    matching = {stream.index: track for stream, track in pairs if form(stream) == form(track.stream)}
    if len(matching) < len(file.streams.audio):
        log.warning("the sound of %s is left out, because its format differs from that before", path)
    return matching


def _span(path: str) -> tuple[Fraction, Fraction]:
    with open_file(path) as file:
        video = main_video(file)
        times = sorted((packet.pts, packet.duration) for packet in _packets(file, video))
        if not times:
            raise MediaError("it has no pictures")
        (first, _), (last, duration) = times[0], times[-1]
        duration = duration or (last - first) // max(len(times) - 1, 1) or 1
        return first * video.time_base, (last + duration) * video.time_base


def _packets(file: InputContainer, *streams: Any) -> Iterator[Any]:
    """As far as the file can be read."""
    with contextlib.suppress(av.FFmpegError):
        for packet in file.demux(*streams):
            if packet.size and packet.pts is not None and not packet.is_corrupt:
                yield packet
