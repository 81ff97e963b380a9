"""Packing H.264 and HEVC from several encoders as one track's header promises, with their parameter sets."""

import io
from typing import Any

import av

from streamvr.media.bitstreams import hevc_syntax, units
from streamvr.media.bitstreams.bits import BitstreamError
from streamvr.media.copying.headers import has_units, parameter_sets, unit_type
from streamvr.media.copying.original import with_data

Sets = tuple[bytes, ...]

_DELIMITER = {"h264": 9, "hevc": 35}
_BROKEN_LINK = 16  # HEVC's BLA_W_LP


class Framing:
    """For a track with this `extradata`. While it `repeats`, every key frame has parameter sets before it."""

    def __init__(self, codec: str, extradata: bytes | None, repeats: bool) -> None:
        self.codec, self.repeats = codec, repeats
        self.length_size, self.sets = described_by(codec, extradata)

    def packed(self, packet: av.Packet, length_size: int, sets: Sets, *, spliced: bool = False) -> av.Packet:
        """The packet itself if it will do. `spliced` says that another encoder's pictures come before it."""
        self.repeats |= spliced or (packet.is_keyframe and bool(sets) and sets != self.sets)
        states_sets = self.repeats and packet.is_keyframe
        if not has_units(self.codec) or (length_size == self.length_size and not states_sets):
            return packet
        given = units.split(bytes(packet), length_size)
        parts = list(map(_as_broken_link, given)) if spliced and self.codec == "hevc" else list(given)
        if states_sets and parts and not set(sets) <= set(parameter_sets(self.codec, parts)):
            start = unit_type(self.codec, parts[0]) == _DELIMITER[self.codec]
            parts[start:start] = sets
        if parts == given and length_size == self.length_size:
            return packet
        return with_data(packet, joined(parts, self.length_size))


def described_by(codec: str, extradata: bytes | None) -> tuple[int, Sets]:
    """A stream's `length_size`, and the parameter sets of its header."""
    try:
        length_size, parts = units.read_extradata(codec, extradata or b"") if has_units(codec) else (0, [])
    except BitstreamError:
        return 0, ()
    return length_size, parameter_sets(codec, parts)


def joined(parts: Sets | list[bytes], length_size: int) -> bytes:
    return units.join(parts, length_size) if length_size else b"".join(b"\0\0\0\1" + unit for unit in parts)


def hevc_record(stream: Any) -> bytes:
    """MP4's form of a stream's header, as FFmpeg writes it."""
    file = io.BytesIO()
    with av.open(file, "w", "mp4", container_options={"movflags": "+empty_moov"}) as output:
        output.add_stream_from_template(stream, opaque=True)
        output.start_encoding()
    before, _, after = file.getvalue().partition(b"hvcC")
    return after[: int.from_bytes(before[-4:]) - 8]


def _as_broken_link(unit: bytes) -> bytes:
    """An open GOP's key frame continues the picture counts before it. A broken link starts them afresh."""
    if hevc_syntax.unit_type(unit) != hevc_syntax.CRA:
        return unit
    return bytes([unit[0] & 0x81 | _BROKEN_LINK << 1]) + unit[1:]
