"""What a packet's headers tell without decoding it: where it can be spliced, and whether some were lost."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import av

from streamvr.media.bitstreams import h264_syntax, hevc_syntax, units
from streamvr.media.bitstreams.bits import BitstreamError, Reader

_PARAMETER_SETS = {
    "h264": (h264_syntax.SPS, h264_syntax.PPS),
    "hevc": (hevc_syntax.VPS, hevc_syntax.SPS, hevc_syntax.PPS),
}
_HEADER_BYTES = {"h264": 1, "hevc": 2}
_SEQUENCE_HEADER = b"\0\0\1\xb3"  # MPEG-2's
_KEPT_PICTURES = 64  # more than a picture refers back


class Heading(NamedTuple):
    key: bool
    splice: bool = False
    suspect: bool = False  # a slice of it, or a picture before it, may be missing
    second_field: bool = False
    parameter_sets: tuple[bytes, ...] = ()


def has_units(codec: str) -> bool:
    return codec in _PARAMETER_SETS


def unit_type(codec: str, unit: bytes) -> int:
    return (h264_syntax if codec == "h264" else hevc_syntax).unit_type(unit)


def parameter_sets(codec: str, parts: Iterable[bytes]) -> tuple[bytes, ...]:
    return tuple(unit for unit in parts if unit_type(codec, unit) in _PARAMETER_SETS[codec])


def sequence_sets(codec: str, sets: Iterable[bytes]) -> set[bytes]:
    """Some encoders change the others, the picture parameter sets, all the time."""
    return {unit for unit in sets if unit_type(codec, unit) != _PARAMETER_SETS[codec][-1]}


def headers_of(codec: str, extradata: bytes | None) -> "Headers":
    return {"h264": _H264, "hevc": _Hevc}.get(codec, Headers)(codec, extradata or b"")


class Headers:
    """Reads one stream's packets, in decoding order."""

    def __init__(self, codec: str, extradata: bytes) -> None:
        self._codec, self.length_size = codec, 0

    def read(self, packet: av.Packet) -> Heading:
        key = packet.is_keyframe
        splice = key and self._codec == "mpeg2video" and _SEQUENCE_HEADER in bytes(packet)
        return Heading(key, splice, packet.is_corrupt)


class _Units(Headers):
    def __init__(self, codec: str, extradata: bytes) -> None:
        super().__init__(codec, extradata)
        self._parameters = (h264_syntax if codec == "h264" else hevc_syntax).Parameters()
        self._sequence_sets: dict[int, tuple[bytes, ...]] = dict.fromkeys(_PARAMETER_SETS[codec][:-1], ())
        self._picture_sets: dict[int, bytes] = {}  # by their numbers
        self._in_force: tuple[bytes, ...] = ()
        self._starts: dict[bool, list[int]] = {}  # of the slices of the last key frame, and of the last other
        self._use_extradata(extradata)

    def read(self, packet: av.Packet) -> Heading:
        if packet.has_sidedata("new_extradata"):
            self._use_extradata(bytes(packet.get_sidedata("new_extradata")))
        parts = units.split(bytes(packet), self.length_size)
        try:
            self._see(parts)
            heading, starts = self._read_slices(parts, packet.is_keyframe)
        except (BitstreamError, IndexError):
            return Heading(packet.is_keyframe, suspect=True, parameter_sets=self._in_force)
        # Nearly every encoder slices all its pictures alike.
        usual, self._starts[heading.key] = self._starts.get(heading.key, starts), starts
        suspect = heading.suspect or packet.is_corrupt or starts != usual or starts[0] > 0
        return heading._replace(suspect=suspect, parameter_sets=self._in_force)

    def _read_slices(self, parts: list[bytes], key: bool) -> tuple[Heading, list[int]]:
        raise NotImplementedError

    def _use_extradata(self, extradata: bytes) -> None:
        try:
            self.length_size, parts = units.read_extradata(self._codec, extradata)
            self._see(parts)
        except BitstreamError:
            pass  # every slice is then suspect, and FFmpeg's decoder is the judge

    def _see(self, parts: list[bytes]) -> None:
        if not (sets := parameter_sets(self._codec, parts)):
            return
        *others, picture_kind = _PARAMETER_SETS[self._codec]
        for kind in others:
            given = tuple(dict.fromkeys(unit for unit in sets if unit_type(self._codec, unit) == kind))
            if given and given != self._sequence_sets[kind]:
                self._sequence_sets[kind] = given
                if unit_type(self._codec, sets[-1]) == picture_kind:
                    self._picture_sets = {}
        for unit in sets:  # a stream may use several, and state each only as it changes
            if unit_type(self._codec, unit) == picture_kind:
                self._picture_sets[Reader(unit[_HEADER_BYTES[self._codec] :][:8]).unsigned(255)] = unit
        before = self._in_force
        self._in_force = (*sum(self._sequence_sets.values(), ()), *self._picture_sets.values())
        if self._in_force != before:
            for unit in self._in_force:
                self._parameters.see(unit)


class _H264(_Units):
    _last: h264_syntax.Slice | None = None
    _half: bool = False  # the last packet was a first field

    def _read_slices(self, parts: list[bytes], key: bool) -> tuple[Heading, list[int]]:
        slices = [self._parameters.read_slice(unit) for unit in parts if h264_syntax.is_slice(unit)]
        first, last = slices[0], self._last
        second_field = bool(last and self._half and last.is_completed_by(first))
        self._last = slices[-1]
        self._half = first.field is not None and slices[-1].field == first.field and not second_field
        step = (first.frame_num - last.frame_num) % (1 << first.sps.frame_num_bits) if last else 0
        skips = step > 1 and not (first.idr or first.sps.gaps_allowed)
        return Heading(key or first.idr, first.idr, skips, second_field), [s.first_block for s in slices]


class _Hevc(_Units):
    def __init__(self, codec: str, extradata: bytes) -> None:
        super().__init__(codec, extradata)
        self._orders: deque[int] = deque(maxlen=_KEPT_PICTURES)

    def _read_slices(self, parts: list[bytes], key: bool) -> tuple[Heading, list[int]]:
        read = (self._parameters.read_slice(unit) for unit in parts if hevc_syntax.is_slice(unit))
        slices = [each for each in read if each]
        first = slices[0]
        if hevc_syntax.is_idr(first.type):
            self._orders.clear()
        used = ((first.order + step) % (1 << first.sps.order_bits) for step, use in first.references if use)
        misses = any(order not in self._orders for order in used)
        self._orders.append(first.order)
        splice = hevc_syntax.is_random_access(first.type)
        return Heading(key or splice, splice, misses), [each.first_tree for each in slices]
