"""What a file really holds, found by reading all of it and not by what it declares."""

import math
import os
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import av
from av.container import InputContainer

from streamvr.errors import MediaError
from streamvr.media.base.programme import is_cover
from streamvr.media.base.pyav import LENIENT_TAGS, reason

_TIME_SLACK_S = 0.002  # Matroska counts in milliseconds
_SOUND_SLACK_S = 0.03
_SYNC_SLACK_S = 0.15  # an encoder of sound may put a block of silence in front


@dataclass
class Contents:
    """Of one track."""

    kind: str
    times: "array[float]" = field(default_factory=lambda: array("d"))  # of pictures, or else of packets
    seconds: float = 0  # of sound
    sizes: set[tuple[int, int]] = field(default_factory=set)  # of pictures


def open_file(path: str) -> InputContainer:
    """A file that only poses as video, such as a playlist, gets no access to the network."""
    try:
        return av.open(
            os.path.abspath(path), container_options={"protocol_whitelist": "file"}, **LENIENT_TAGS
        )
    except (av.FFmpegError, OSError) as error:
        raise MediaError(reason(error) if isinstance(error, OSError) else "it can't be opened") from None


def main_video(file: InputContainer) -> Any:
    for stream in file.streams.video:
        if stream.codec_context and not is_cover(stream):
            return stream
    raise MediaError("it has no video")


def tags_of(path: str) -> dict[str, str]:
    with open_file(path) as file:
        return {key.lower(): value for key, value in file.metadata.items()}


def declared_s(path: str) -> float:
    with open_file(path) as file:
        return (file.duration or 0) / av.time_base


def take_inventory(path: str, on_packet: Callable[[], None] = lambda: None) -> list[Contents]:
    """Decodes every picture and all the sound. Any damage raises `MediaError`."""
    with open_file(path) as file:
        video = main_video(file)
        tracks = {stream.index: Contents(_kind(stream)) for stream in file.streams if _matters(stream, file)}
        stored, end = array("d"), 0.0  # the decoding times of the video
        try:
            for packet in file.demux():
                on_packet()
                if packet.is_corrupt:
                    raise MediaError("a packet is cut short")
                if packet.stream is video and packet.size:
                    if not (stored or packet.is_keyframe):
                        raise MediaError("it does not begin with a key frame")
                    stored.append(float((packet.dts or 0) * packet.time_base))
                if packet.pts is not None:
                    end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
                if packet.stream.index in tracks:
                    _add(packet, tracks[packet.stream.index])
        except av.FFmpegError:
            raise MediaError("a part of it can't be decoded") from None
        declared = (file.duration or 0) / av.time_base
        if not stored or end < declared - max(1.0, 2 * end / len(stored)):
            raise MediaError("it is shorter than it declares")
        if not (times := tracks[video.index].times):
            raise MediaError("no picture can be decoded")
        if file.format.name == "avi":  # it stores no other times, so those of its pictures are guesses
            tracks[video.index].times = stored[: len(times)]
    return list(tracks.values())


def what_is_lost(old: list[Contents], new: list[Contents]) -> str | None:
    """In words, the first thing that `new` lacks."""
    old_zero, new_zero = (
        next(track.times[0] for track in tracks if track.kind == "video") for tracks in (old, new)
    )
    for kind in dict.fromkeys(track.kind for track in old):
        before, after = (
            [track for track in tracks if track.kind == kind and track.times] for tracks in (old, new)
        )
        if len(after) < len(before):
            return f"a {kind} track"
        for one, other in zip(before, after, strict=False):
            shifts = (abs(a - old_zero - b + new_zero) for a, b in zip(one.times, other.times, strict=False))
            if kind == "sound":
                if other.seconds < one.seconds - _SOUND_SLACK_S or next(shifts) > _SYNC_SLACK_S:
                    return "some of the sound, or its timing"
            elif len(one.times) != len(other.times):
                return f"its {len(one.times)} {kind} frames, of which there would be {len(other.times)}"
            elif kind == "video" and any(shift > _TIME_SLACK_S for shift in shifts):
                return "the times of its frames"
            elif one.sizes != other.sizes:
                return "the size of its pictures"
    return None


def _kind(stream: Any) -> str:
    return "cover" if is_cover(stream) else "sound" if stream.type == "audio" else stream.type


def _matters(stream: Any, file: InputContainer) -> bool:
    """A muxer makes the tracks for chapters and for a time code anew."""
    return stream.type != "data" or not (file.chapters() or "timecode" in stream.metadata)


def _add(packet: Any, track: Contents) -> None:
    if track.kind in ("video", "sound") and packet.stream.codec_context:
        for frame in packet.decode():
            if frame.is_corrupt:
                raise MediaError("a part of it can't be decoded")
            track.times.append(math.nan if frame.time is None else frame.time)
            if track.kind == "sound":
                track.seconds += frame.samples / frame.sample_rate
            else:
                track.sizes.add((frame.width, frame.height))
    elif packet.size:
        track.times.append(float((packet.pts or 0) * packet.time_base))
