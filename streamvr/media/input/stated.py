"""What a container states about the pictures of a stream, where their own bits may be silent."""

import dataclasses
import re
from typing import Any

import av

from streamvr.frame import Colour, Frame
from streamvr.media.base.pyav import fraction, header_of
from streamvr.media.input.boxes import elements
from streamvr.media.input.cropping import cropped

_FIELD_ORDERS = {2: "top", 3: "bottom", 4: "top", 5: "bottom"}  # FFmpeg's AVFieldOrder
_STATE_FIELD_ORDER = ("matroska", "mov", "avi", "mxf", "yuv4mpeg")  # for others, FFmpeg repeats a picture's
_SITING = re.compile(rb"\x55\xb7\x81([\1\2])\x55\xb8\x81([\1\2])")  # ChromaSitingHorz and ChromaSitingVert
_SITINGS = {b"\1\2": "left", b"\2\2": "center", b"\1\1": "topleft", b"\2\1": "top"}
_TO_VIDEO = (0x18538067, 0x1654AE6B, 0xAE, 0xE0)  # Matroska's Segment, Tracks, TrackEntry and Video
_CROPS = (0x54CC, 0x54DD, 0x54BB, 0x54AA)  # its PixelCrop: left, right, top, bottom


class Stated:
    def __init__(self, stream: Any) -> None:
        codec, settings = stream.codec_context, _video_settings(stream)
        self._aspect = fraction(stream.sample_aspect_ratio)
        self._overrides_aspect = self._aspect != fraction(codec.sample_aspect_ratio)
        has_own_order = stream.container.format.name.startswith(_STATE_FIELD_ORDER)
        self._field_order = _FIELD_ORDERS.get(codec.field_order) if has_own_order else None
        siting = _SITING.search(settings) if "420" in (codec.pix_fmt or "") else None
        self._siting = _SITINGS[siting[1] + siting[2]] if siting else None
        values = _children(settings)
        self._crop = tuple(int.from_bytes(values.get(name, b"")) for name in _CROPS)
        self._colours = Colour(), Colour(siting=self._siting)  # the last that was seen, and the same sited

    def apply(self, frame: Frame, **properties: Any) -> Frame:
        """The frame as a player shows it, with `properties` besides."""
        if frame.field_order != "progressive":
            self._field_order = None  # these pictures speak for themselves
        if frame.colour is not self._colours[0]:
            self._colours = frame.colour, dataclasses.replace(frame.colour, siting=self._siting)
        frame = frame.replace(
            aspect=self._aspect if self._overrides_aspect else frame.aspect or self._aspect,
            field_order=self._field_order or frame.field_order,
            colour=self._colours[1],
            **properties,
        )
        return cropped(frame, self._crop) if any(self._crop) else frame


def _video_settings(stream: Any) -> bytes:
    """PyAV 18 shows neither a stream's crop nor its chroma siting, but writes both into a Matroska header."""
    try:
        data = header_of(stream, "matroska")
    except (av.FFmpegError, ValueError):
        return b""
    for name in _TO_VIDEO:
        data = _children(data).get(name, b"")
    return data


def _children(data: bytes) -> dict[int, bytes]:
    return {name: data[start:end] for name, start, end in elements(data)}
