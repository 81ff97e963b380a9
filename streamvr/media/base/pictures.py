"""Between PyAV's pictures and frames, without copying where that is possible."""

import dataclasses
import math
import re
import struct
from functools import cache, lru_cache
from typing import Any

import av
import numpy as np
from av.video.reformatter import Interpolation

from streamvr import limits
from streamvr.errors import MediaError
from streamvr.frame import Colour, Frame
from streamvr.media.base.pyav import Writable, is_top_field_first, side_data_of

_NATIVE = re.compile(r"(yuv[ja]?(420|422|444)p|gray)((9|10|12|14|16)le)?")
_DEPTHS = (8, 9, 10, 12, 14, 16)
_PICTURE_TYPES: dict[int, Any] = {1: "I", 2: "P", 3: "B"}
_HDR = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL", "DYNAMIC_HDR_PLUS", "DOVI_RPU_BUFFER")
_ENCODERS = (b"x26", b"Lav")  # they sign their streams, which is no trait of the video
_BT601 = 6
_EXACT = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INP


def to_frame(picture: av.VideoFrame, **extra: Any) -> Frame:
    """A frame that shares the picture's samples. Other layouts become the nearest planar YUV or grey."""
    check_size(picture.width, picture.height)
    properties: dict[str, Any] = {"picture_type": _PICTURE_TYPES.get(picture.pict_type)}
    if picture.interlaced_frame:
        properties["field_order"] = "top" if is_top_field_first(picture) else "bottom"
    side_data = side_data_of(picture)
    if "DISPLAYMATRIX" in side_data:
        properties |= _orientation(bytes(side_data["DISPLAYMATRIX"]))
    if "SEI_UNREGISTERED" in side_data and bytes(side_data["SEI_UNREGISTERED"])[16:19] in _ENCODERS:
        del side_data["SEI_UNREGISTERED"]
    if not is_native(picture.format):
        picture = _planar(picture)
    like = _blank(
        picture.format.name,
        picture.color_range,
        picture.colorspace,
        picture.color_primaries,
        picture.color_trc,
    )
    if hdr := {name: bytes(item) for name, item in side_data.items() if name in _HDR}:
        properties["colour"] = dataclasses.replace(like.colour, hdr=hdr)
    planes = [_array(plane, like.depth) for plane in picture.planes]
    alpha = planes.pop() if len(planes) == 4 else None
    return like.replace(planes=planes, alpha=alpha, extras=frozenset(side_data), **properties | extra)


@lru_cache
def _blank(format: str, levels: int, matrix: int, primaries: int, transfer: int) -> Frame:
    """What the frames of a stream have in common. To derive a frame is much quicker than to make one."""
    depth = av.VideoFormat(format).components[0].bits
    colour = Colour(
        full_range=format.startswith("yuvj") or {1: False, 2: True}.get(levels),
        matrix=matrix or 2,  # 0 says RGB, which these planes are not
        primaries=primaries or 2,
        transfer=transfer or 2,
    )
    return Frame((np.zeros((1, 1), np.uint8 if depth == 8 else np.uint16),), depth=depth, colour=colour)


def to_picture(frame: Frame, *, share: bool = False) -> av.VideoFrame:
    """`share` avoids the copy, for a reader that needs neither aligned nor padded rows."""
    name = pixel_format(frame)
    planes = [*frame.planes, frame.alpha] if name.startswith("yuva") else list(frame.planes)
    if share and frame.width % 2 == frame.height % 2 == 0 and all(map(_has_plain_rows, planes)):
        picture = av.VideoFrame.from_dlpack(
            tuple(np.asarray(Writable(plane)) for plane in planes), format=name
        )
    else:
        picture = av.VideoFrame(frame.width, frame.height, name)
        for target, plane in zip(picture.planes, planes, strict=True):
            _array(target, frame.depth)[:] = plane
    picture.color_range = range_tag(frame.colour)
    picture.colorspace = frame.colour.matrix
    picture.color_primaries = frame.colour.primaries
    picture.color_trc = frame.colour.transfer
    return picture


def range_tag(colour: Colour) -> int:
    return {None: 0, False: 1, True: 2}[colour.full_range]


def pixel_format(frame: Frame) -> str:
    sampling = None
    if len(frame.planes) == 3:
        half_height, half_width = (frame.height + 1) // 2, (frame.width + 1) // 2
        samplings = {
            (frame.height, frame.width): "444",
            (frame.height, half_width): "422",
            (half_height, half_width): "420",
        }
        sampling = samplings.get(frame.planes[1].shape)
        if sampling is None:
            raise MediaError(
                f"planes of shapes {[p.shape for p in frame.planes]} are not 4:2:0, 4:2:2 or 4:4:4"
            )
    names = [format_name(sampling, frame.depth, alpha) for alpha in (frame.alpha is not None, False)]
    if name := next(filter(_exists, names), None):
        return name
    raise MediaError(f"no pixel format has a depth of {frame.depth} bits")


def format_name(sampling: str | None, depth: int, alpha: bool = False) -> str:
    family = f"yuv{'a' if alpha else ''}{sampling}p" if sampling else "gray"
    return family if depth == 8 else f"{family}{depth}le"


def check_size(width: int, height: int) -> None:
    if width * height > limits.PICTURE_PIXELS:
        raise MediaError(
            f"a picture of {width}x{height} is beyond the limit of {limits.PICTURE_PIXELS} pixels"
        )


def is_native(format: av.VideoFormat) -> bool:
    """Whether frames hold such pictures as they are."""
    return bool(_NATIVE.fullmatch(format.name))


def is_rgb(format: av.VideoFormat) -> bool:
    return format.is_rgb or format.has_palette


def _planar(picture: av.VideoFrame) -> av.VideoFrame:
    source = picture.format
    alpha = any(part.is_alpha for part in source.components) or _has_clear_colours(picture)
    depth = next((depth for depth in _DEPTHS if depth >= source.components[0].bits), 16)
    if len(source.components) == 1 and not source.has_palette:
        sampling = None
    elif source.chroma_width(16) == 16:
        sampling = "444"
    else:
        sampling = "422" if source.chroma_height(16) == 16 else "420"
    name = next(filter(_exists, (format_name(sampling, each, alpha) for each in (depth, 16))))
    if is_rgb(source):
        converted = picture.reformat(
            format=name, dst_colorspace="ITU601", dst_color_range="MPEG", interpolation=_EXACT, threads=1
        )
        converted.colorspace = _BT601
        if alpha and depth == 8:  # on the way to YUV, swscale rounds the upper half of alpha up
            _array(converted.planes[3], depth)[:] = picture.to_ndarray(format="rgba")[..., 3]
        return converted
    levels = 2 if source.name.startswith(("yuvj", "ya")) else picture.color_range
    return picture.reformat(
        format=name, src_color_range=levels, dst_color_range=levels, interpolation=_EXACT, threads=1
    )


def _has_clear_colours(picture: av.VideoFrame) -> bool:
    if not picture.format.has_palette:
        return False
    indices = np.unique(_array(picture.planes[0], 8))
    return bool((np.frombuffer(bytes(picture.planes[1]), np.uint32)[indices] >> 24 != 255).any())


@cache
def _exists(name: str) -> bool:
    return name in av.video.format.names


def _array(plane: Any, depth: int) -> np.ndarray:
    dtype, size = (np.uint8, 1) if depth == 8 else (np.uint16, 2)
    rows = np.ndarray((plane.height, plane.width), dtype, plane, 0, (abs(plane.line_size), size))
    return rows if plane.line_size > 0 else rows[::-1]


def _orientation(display_matrix: bytes) -> dict[str, Any]:
    a, b, _, c, d = struct.unpack_from("5i", display_matrix)
    mirrored = a * d < b * c
    return {"rotation": round(-math.degrees(math.atan2(b, -a if mirrored else a))), "mirrored": mirrored}


def _has_plain_rows(plane: Any) -> bool:
    return plane.strides[1] == plane.itemsize and plane.strides[0] >= plane.shape[1] * plane.itemsize
