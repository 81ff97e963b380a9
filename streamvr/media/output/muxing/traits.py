"""The traits of a video by name, so that those of an input and of its output can be compared."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import av

from streamvr.frame import Colour, Frame
from streamvr.media.base.pictures import to_frame
from streamvr.media.base.pyav import LENIENT_TAGS
from streamvr.media.input.stated import Stated

# A container may state these for a whole track. Other side data travels inside each coded picture.
OF_THE_TRACK = {
    "SPHERICAL": "the 360° projection",
    "STEREO3D": "the stereoscopic 3D layout",
    "ICC_PROFILE": "the ICC profile",
    "MASTERING_DISPLAY_METADATA": "the HDR mastering display metadata",
    "CONTENT_LIGHT_LEVEL": "the HDR content light level",
    "AMBIENT_VIEWING_ENVIRONMENT": "the HDR ambient viewing environment",
}
_NAMES = OF_THE_TRACK | {
    "A53_CC": "the closed captions",
    "AFD": "the active format description (AFD)",
    "S12M_TIMECODE": "the pictures' timecodes",
    "DYNAMIC_HDR_PLUS": "the dynamic HDR10+ metadata",
    "DYNAMIC_HDR_VIVID": "the dynamic HDR Vivid metadata",
    "SEI_UNREGISTERED": "the private data in the pictures (SEI)",
    **dict.fromkeys(("DOVI_RPU_BUFFER", "DOVI_METADATA"), "the Dolby Vision metadata"),
    # PyAV 18 has only numbers for these.
    **dict.fromkeys(("LCEVC", "UNKNOWN_28"), "the LCEVC enhancement layer"),
    **dict.fromkeys(("VIEW_ID", "UNKNOWN_29"), "the second view of stereoscopic 3D"),
    **dict.fromkeys(("EXIF", "UNKNOWN_31"), "the EXIF data"),
}
_NO_TRAITS = {
    *("MOTION_VECTORS", "VIDEO_ENC_PARAMS"),  # they describe the coding
    *("FILM_GRAIN_PARAMS", "DISPLAYMATRIX"),  # applied to the pixels, where they are not kept
    *("PANSCAN", "GOP_TIMECODE"),  # MPEG-2 has them whether they are used or not
}
SITING = "the chroma siting"
_UNSPECIFIED = 2
_ASSUMED_PRIMARIES = (1, _UNSPECIFIED, 5, 6)  # a player takes an untagged picture for one of these
_ASSUMED_TRANSFERS = (1, _UNSPECIFIED, 6, 13)
# What muxers write by themselves, and what describes the stored form.
_EMPTY_TAG = re.compile(
    r"(handler_name|software|alpha_mode|filename|mimetype)=.*|language=und|service_name=service01"
    r"|service_provider=ffmpeg|[^=]*=",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class PictureTraits:
    side_data: frozenset[str] = frozenset()
    colour: Colour = field(default_factory=Colour)
    interlaced: bool = False

    @classmethod
    def of(cls, frame: Frame) -> "PictureTraits":
        """Side data that has no name here goes by FFmpeg's."""
        names = (
            _NAMES.get(name) or f"the pictures' {name.lower().replace('_', ' ')} data"
            for name in frame.extras - _NO_TRAITS
        )
        colour = replace(frame.colour, hdr={}) if len(frame.planes) == 3 else Colour()
        return cls(frozenset(names), colour, frame.field_order != "progressive")

    def lost_in(self, other: "PictureTraits") -> set[str]:
        """The matrix and the range may be converted, so there only their absence is a loss."""
        before, after = self.colour, other.colour
        is_lost = {
            "the colour matrix": before.matrix != _UNSPECIFIED and after.matrix == _UNSPECIFIED,
            "the full colour range": before.full_range and after.full_range is None,
            "the colour primaries": before.primaries not in (*_ASSUMED_PRIMARIES, after.primaries),
            "the transfer function": before.transfer not in (*_ASSUMED_TRANSFERS, after.transfer),
            SITING: before.siting and after.siting and before.siting != after.siting,
            "the interlacing": self.interlaced and not other.interlaced,
        }
        return {*(self.side_data - other.side_data), *filter(is_lost.get, is_lost)}


@dataclass(frozen=True)
class Found:
    """What a reader finds in a file."""

    picture: PictureTraits | None = None
    tags: dict[str, str] = field(default_factory=dict)
    tracks: list[tuple[str, dict[str, str], int]] = field(default_factory=list)  # kind, tags and disposition


def found_in(data: bytes) -> Found:
    found = Found()
    try:
        with av.open(io.BytesIO(data), "r", **LENIENT_TAGS) as file:
            tracks: list[Any] = [(each.type, each.metadata, int(each.disposition)) for each in file.streams]
            found = Found(None, dict(file.metadata), tracks)
            stream = file.streams.video[0]
            codec = stream.codec_context
            codec.thread_count = 1
            frame = Stated(stream).apply(to_frame(next(file.decode(stream))))
            if "420" in str(codec.pix_fmt) and codec.name != "rawvideo" and not frame.colour.siting:
                frame = frame.replace(colour=replace(frame.colour, siting="left"))  # as players assume
            return replace(found, picture=PictureTraits.of(frame))
    except (av.FFmpegError, IndexError, StopIteration):
        return found


def lost_tags(given: Mapping[str, str], got: Mapping[str, str]) -> list[str]:
    """A container may rename a tag, or write its value in its own way, but not both."""
    kept = _meaningful(got)
    names = {key.lower() for key in kept}
    return [
        key
        for key, value in _meaningful(given).items()
        if not (key.lower() in names or key.lower().rpartition("-")[0] in names or value in got.values())
    ]


def _meaningful(tags: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in tags.items() if not _EMPTY_TAG.fullmatch(f"{key}={value}")}
