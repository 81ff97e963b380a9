"""Packing H.264 and HEVC from several encoders as one track's header promises, with their parameter sets."""

from typing import Any

from streamvr.media.base.pyav import detached, header_of, settled
from streamvr.media.bitstreams import hevc_syntax, units
from streamvr.media.bitstreams.bits import BitstreamError
from streamvr.media.copying.headers import has_units, parameter_sets, unit_type
from streamvr.media.output.packets import Packet, Sets

_DELIMITER = {"h264": 9, "hevc": 35}
_BROKEN_LINK = 16  # HEVC's BLA_W_LP
_RECORD_BOX = {"h264": b"avcC", "hevc": b"hvcC"}


def units_of(
    packet: Packet, codec: str, length_size: int, *, states_sets: bool, spliced: bool
) -> list[bytes]:
    """`spliced` says that another encoder's pictures come before it. Stated sets come once each, in front."""
    parts = units.split(bytes(packet.data), length_size)
    if spliced and codec == "hevc":
        parts = list(map(_as_broken_link, parts))
    if states_sets and parts:
        own = parameter_sets(codec, parts)
        sets = dict.fromkeys(packet.sets if set(own) <= set(packet.sets) else own)
        parts = [unit for unit in parts if unit not in own]
        start = bool(parts) and unit_type(codec, parts[0]) == _DELIMITER[codec]
        parts[start:start] = sets
    return parts


def described_by(codec: str, extradata: bytes | None) -> tuple[int, Sets]:
    """A stream's `length_size`, and the parameter sets of its header."""
    try:
        length_size, parts = units.read_extradata(codec, extradata or b"") if has_units(codec) else (0, [])
    except BitstreamError:
        return 0, ()
    return length_size, parameter_sets(codec, parts)


def joined(parts: Sets | list[bytes], length_size: int) -> bytes:
    return units.join(parts, length_size) if length_size else b"".join(b"\0\0\0\1" + unit for unit in parts)


def mp4_record(template: Any, sets: Sets) -> bytes:
    """MP4's form of these parameter sets, as FFmpeg writes it. It promises a `length_size` of 4."""
    stream = detached(template)
    stream.codec_context.extradata = joined(sets, 0)
    header = header_of(settled(stream), "mp4", movflags="+empty_moov")
    before, _, after = header.partition(_RECORD_BOX[stream.codec_context.codec.canonical_name])
    return after[: int.from_bytes(before[-4:]) - 8]


def _as_broken_link(unit: bytes) -> bytes:
    """An open GOP's key frame continues the picture counts before it. A broken link starts them afresh."""
    if hevc_syntax.unit_type(unit) != hevc_syntax.CRA:
        return unit
    return bytes([unit[0] & 0x81 | _BROKEN_LINK << 1]) + unit[1:]
