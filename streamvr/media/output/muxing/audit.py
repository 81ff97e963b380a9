"""Keep it, or name it: an output's start is written again, read back, and compared with the input.

So no list says what each container and codec can hold, and a trait that nobody thought of is named too.
"""

import io
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import av
from av.stream import Disposition

from streamvr.frame import Frame
from streamvr.media.base.programme import Programme
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.muxing.probe import stand_in
from streamvr.media.output.muxing.traits import (
    OF_THE_TRACK,
    SITING,
    Found,
    PictureTraits,
    found_in,
    lost_tags,
)
from streamvr.node import Context

_MOST_TAGS_NAMED = 8
_OWNERS = {"video": " of the video", "audio": " of the sound", "subtitle": " of the subtitles"}
_REPEATED_TAGS = ("creation_time",)  # a track repeats the file's
_PLAIN = Disposition.default | Disposition.attached_pic


class Audit:
    """Made once `output` has all its tracks."""

    def __init__(self, output: Any, container: Container, programme: Programme, context: Context) -> None:
        self._output, self._container, self._context = output, container, context
        self._programme = programme
        self._samples: dict[int, Any] = {}
        self._seen: list[tuple[PictureTraits, bool]] = []  # one of each kind, and whether it was copied
        self._judged = 0
        self._named: set[str] = set()

    def sample(self, packet: Any) -> None:
        """Takes each packet that is written, and keeps the first of each track."""
        self._samples.setdefault(packet.stream_index, packet)

    def saw(self, traits: PictureTraits, copied: bool) -> None:
        """Takes each kind of picture once it is written, and whether its packet was copied."""
        if (traits, copied) not in self._seen:
            self._seen.append((traits, copied))
        if self._context.live and self._judged < len(self._seen) and 0 in self._samples:
            self._name(self._lost_of_pictures())

    def finish(self) -> None:
        """A live source's tags only describe its connection."""
        if not self._seen or self._container.muxer == "null":
            return
        self._name([*self._lost_of_pictures(), *([] if self._context.live else self._lost_of_tracks())])

    def _name(self, lost: Iterable[str]) -> None:
        new = [name for name in dict.fromkeys(lost) if name not in self._named]
        self._named.update(new)
        name_left_out(new, self._container, self._context)

    def _lost_of_pictures(self) -> list[str]:
        """The picture that is read back is the first. What it keeps, those written in the same way keep."""
        lost: set[str] = set()
        for given, copied in self._seen[self._judged :]:
            first, began_copied = self._seen[0]
            if given is not first and copied:  # it can differ from the first only inside its packet
                continue
            if began_copied and not copied:
                lost |= {f"{name} where it is encoded" for name in given.side_data - {*OF_THE_TRACK.values()}}
                continue
            given = replace(given, interlaced=first.interlaced)
            if given.lost_in(PictureTraits()) and (self._found.picture or not copied):
                lost |= given.lost_in(self._found.picture or PictureTraits())
        self._judged = len(self._seen)
        return sorted(lost)

    def _lost_of_tracks(self) -> list[str]:
        lost = _tags_named(lost_tags(self._programme.tags, self._found.tags))
        for kind, owner in _OWNERS.items():
            written = [stream for stream in self._sampled_streams() if stream.type == kind]
            found = [track for track in self._found.tracks if track[0] == kind]
            for stream, (_, tags, flags) in zip(written, found, strict=False):
                given = {key: value for key, value in stream.metadata.items() if key not in _REPEATED_TAGS}
                lost += _tags_named(lost_tags(given, tags), owner)
                lost += [f"the flag '{flag.name}'{owner}" for flag in stream.disposition & ~(_PLAIN | flags)]
        return lost

    def _sampled_streams(self) -> list[Any]:
        return [self._output.streams[index] for index in sorted(self._samples)]

    @cached_property
    def _found(self) -> Found:
        file = io.BytesIO()
        try:
            with stand_in(self._container, file, readable=True) as copy:
                copy.container_options.update(keeping_options(self._container, self._programme))
                copy.metadata.update(self._output.metadata)
                for stream in self._sampled_streams():
                    packet = self._samples[stream.index]
                    packet.pts = packet.dts = 0
                    packet.stream = copy.add_stream_from_template(stream, opaque=True)
                    packet.stream.metadata.update(stream.metadata)
                    packet.stream.disposition = stream.disposition
                copy.mux(self._samples.values())
        except (av.FFmpegError, ValueError):
            return Found()
        return found_in(file.getvalue())


def keeping_options(container: Container, programme: Programme) -> dict[str, str]:
    """What FFmpeg must be told so that it writes into MP4 all that it can."""
    if not container.is_mp4:
        return {}
    options = {"strict": "unofficial"}  # 360°, 3D and Dolby Vision
    has_cover = any(track.kind == "video" for track in programme.tracks.values())
    if any(key.lower().startswith("com.") for key in programme.tags) and not has_cover:
        options["movflags"] = "+use_metadata_tags"  # as phones store them, in place of the iTunes list
    return options


def audit_picture(frame: Frame, data: bytes, sound: bool, context: Context) -> None:
    """For an output of single pictures, of which `data` is the first."""
    programme = Bypass(context.bypass_in).programme
    lost = PictureTraits.of(frame).lost_in(found_in(data).picture or PictureTraits())
    lost.discard(SITING)  # JPEG has only one, so there is nothing that the user could do
    tracks = [track.name for track in programme.tracks.values() if sound or track.kind != "audio"]
    if left_out := [*sorted(lost), *tracks, *programme.left_out, *_tags_named(lost_tags(programme.tags, {}))]:
        context.notice(f"left out of these pictures: {', '.join(left_out)}")


def audit_part(frame: Frame, first: Frame, container: Container, context: Context) -> None:
    """For a video that is encoded in parts, whose `Audit` sees only the `first` frame."""
    if frame.extras - first.extras:
        later = PictureTraits.of(frame).side_data - PictureTraits.of(first).side_data
        name_left_out(sorted(later), container, context)


def name_left_out(names: list[str], container: Container, context: Context) -> None:
    if names and container.muxer != "null":
        context.notice(f"left out of this {container.muxer} output: {', '.join(names)}")


def _tags_named(keys: list[str], owner: str = "") -> list[str]:
    keys = sorted(keys, key=lambda key: "location" not in key.lower())
    named = " ".join(repr(key[:60]) for key in keys[:_MOST_TAGS_NAMED])
    more = f" and {len(keys) - _MOST_TAGS_NAMED} more" if len(keys) > _MOST_TAGS_NAMED else ""
    return [f"the tag{'s' * (len(keys) > 1)} {named}{more}{owner}"] if keys else []
