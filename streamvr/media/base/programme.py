"""What goes around the filters: sound, subtitles, chapters, attachments and tags."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer
from av.stream import Discard, Disposition

from streamvr.media.base.mixed import FORMAT_KEY
from streamvr.media.base.pyav import copy_of, detached, fraction
from streamvr.redaction import redact_tag

# Tags that describe how the input was stored, and would be wrong in the output.
_STALE_TAG = re.compile(
    r"encoder|major_brand|minor_version|compatible_brands|vendor_id|variant_bitrate"
    r"|(duration|bps|number_of_\w+|_statistics_\w+)(-\w+)?",
    re.IGNORECASE,
)
_BY_RTP = ("rtsp", "sdp", "rtp")


@dataclass(frozen=True)
class Track:
    index: int
    kind: str  # audio, subtitle, attachment, or video for cover art
    codec: str
    template: Any  # a stream with its codec parameters, which outlives the input
    tags: dict[str, str]
    disposition: int
    number: int = 1  # among those of its kind
    rtp_clock: int = 0  # ticks a second, if it comes by RTP

    @property
    def slot(self) -> tuple[str, int]:
        """Equal for a track that comes back after a reconnection, in whatever format."""
        return self.kind, self.number

    @property
    def name(self) -> str:
        return f"{'sound' if self.kind == 'audio' else self.kind} track {self.number} ({self.codec})"

    @property
    def is_described(self) -> bool:
        """Sound that begins late is declared, but its rate and channels are not known at the start."""
        sound = self.template.codec_context
        return self.kind != "audio" or bool(sound.sample_rate and sound.channels)


@dataclass(frozen=True)
class Programme:
    """The first thing that a source sends around the filters, on each connection."""

    tracks: dict[int, Track] = field(default_factory=dict)
    covers: dict[int, av.Packet] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    video_tags: dict[str, str] = field(default_factory=dict)
    chapters: list[Any] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Carried:
    """A packet of sound or subtitles, with its time on the frames' clock."""

    track: Track
    packet: av.Packet
    time: Fraction
    duration: Fraction

    def timed(self, origin: Fraction, tick: Fraction | None = None) -> av.Packet:
        """A copy of the packet, whose time counts from `origin`."""
        tick = tick or fraction(self.track.template.time_base) or Fraction(1, 1000)
        packet = copy_of(self.packet)
        packet.pts = packet.dts = round((self.time - origin) / tick)
        packet.duration, packet.time_base = round(self.duration / tick), tick
        return packet


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def read_programme(container: InputContainer, videos: list[Any], origin: Fraction) -> Programme:
    tracks: dict[int, Track] = {}
    left_out = []
    for stream in container.streams:
        if stream in videos or stream.discard == Discard.all:
            continue
        if _can_be_carried(stream):
            codec = stream.codec_context.codec.canonical_name if stream.codec_context else ""
            tracks[stream.index] = Track(
                stream.index,
                stream.type,
                codec,
                detached(stream),
                _tags(stream.metadata),
                int(stream.disposition),
                number=1 + sum(track.kind == stream.type for track in tracks.values()),
                rtp_clock=round(1 / (fraction(stream.time_base) or 1)) * (container.format.name in _BY_RTP),
            )
        elif not (container.chapters() and stream.type == "data" and stream.name == "bin_data"):
            left_out.append(f"{stream.type} track {stream.index}")
    return Programme(
        tracks=tracks,
        tags=_tags(container.metadata),
        video_tags=_tags(videos[0].metadata),
        chapters=_shifted(container.chapters(), origin),
        left_out=left_out,
    )


def _can_be_carried(stream: Any) -> bool:
    if stream.type == "attachment" or stream.codec_context is None:
        return stream.type == "attachment"
    return stream.type in ("audio", "subtitle") or is_cover(stream)


def _tags(metadata: dict[str, str]) -> dict[str, str]:
    kept = {key: value for key, value in metadata.items() if key != FORMAT_KEY}
    return {key: redact_tag(value) for key, value in kept.items() if not _STALE_TAG.fullmatch(key)}


def _shifted(chapters: list[Any], origin: Fraction) -> list[Any]:
    shifted = []
    for chapter in chapters:
        ticks = round(origin / chapter["time_base"])
        if chapter["end"] > ticks:
            shifted.append(
                chapter | {"start": max(chapter["start"] - ticks, 0), "end": chapter["end"] - ticks}
            )
    return shifted
