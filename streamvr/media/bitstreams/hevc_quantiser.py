"""The quantiser of an HEVC picture's first slice (ITU-T H.265, 7.3.6), which FFmpeg does not export."""

import contextlib
from typing import NamedTuple

from streamvr.media.bitstreams import hevc_syntax as syntax
from streamvr.media.bitstreams.bits import BitstreamError, Reader, unsigned
from streamvr.media.bitstreams.units import read_extradata, split

_HEADER_BYTES = 512
_LAST_SLICE_TYPE = 21


class _Defaults(NamedTuple):
    """What the quantiser needs of a PPS."""

    references: tuple[int, int]
    qp: int
    weighted: tuple[bool, bool]  # in P slices and in B slices


class SliceQuantiser:
    """Call it with each packet of a stream. It gives the QP, or None if the packet does not tell."""

    def __init__(self, extradata: bytes) -> None:
        self._parameters, self._length_size = syntax.Parameters(), 0
        self._defaults: dict[int, _Defaults] = {}
        with contextlib.suppress(BitstreamError):
            self._length_size, units = read_extradata("hevc", extradata)
            self._first_qp(units)

    def __call__(self, packet: bytes) -> int | None:
        try:
            return self._first_qp(split(packet, self._length_size))
        except BitstreamError:
            return None

    def _first_qp(self, units: list[bytes]) -> int | None:
        for unit in (unit for unit in units if len(unit) > 2):
            kind = syntax.unit_type(unit)
            if kind in (syntax.SPS, syntax.PPS):
                self._parameters.see(unit)
            if kind == syntax.PPS:
                number, self._defaults[number] = _read_defaults(unit)
            elif kind <= _LAST_SLICE_TYPE:
                header = self._parameters.read_slice(unit)
                if header is None or header.first_tree or header.pps.id not in self._defaults:
                    return None
                qp = _read_qp(Reader(unit[2:_HEADER_BYTES]), header, self._defaults[header.pps.id])
                return qp if qp <= 51 else None
        return None


def _read_defaults(unit: bytes) -> tuple[int, _Defaults]:
    bits = Reader(unit[2:_HEADER_BYTES])
    number = bits.unsigned(63)
    bits.skip_codes(1)
    bits.take(7)
    references, qp = (bits.unsigned(14) + 1, bits.unsigned(14) + 1), 26 + bits.signed()
    bits.take(2)
    bits.skip_codes(2 + bits.flag())
    bits.take(1)
    return number, _Defaults(references, qp, (bits.flag(), bits.flag()))


def _read_qp(bits: Reader, header: syntax.Slice, defaults: _Defaults) -> int:
    sps, pps, colour = header.sps, header.pps, header.sps.chroma_format > 0
    bits.take(1 + syntax.is_random_access(header.type) + pps.extra_bits + pps.output_flag)
    bits.take(len(unsigned(pps.id) + unsigned(header.kind)))
    temporal_vectors = False
    if not syntax.is_idr(header.type):
        bits.take(sps.order_bits + len(header.reference_bits))
        temporal_vectors = sps.temporal_vectors and bits.flag()
    bits.take(sps.sample_offsets * (1 + colour))
    if header.kind != syntax.INTRA:
        _skip_prediction(bits, header, defaults, temporal_vectors)
    return defaults.qp + bits.signed()


def _skip_prediction(bits: Reader, header: syntax.Slice, defaults: _Defaults, temporal_vectors: bool) -> None:
    both = header.kind == syntax.B
    counts = list(defaults.references[: 1 + both])
    if bits.flag():
        counts = [bits.unsigned(14) + 1 for _ in counts]
    usable = sum(used for _, used in header.references) + len(header.long_term)
    for count in counts if header.pps.list_changes and usable > 1 else ():
        bits.take(bits.flag() * count * (usable - 1).bit_length())
    bits.take(both + header.pps.cabac_choice)
    if temporal_vectors:
        collocated_list = int(both and not bits.flag())
        bits.skip_codes(counts[collocated_list] > 1)
    if defaults.weighted[both]:
        colour = header.sps.chroma_format > 0
        bits.skip_codes(1 + colour)
        for count in counts:
            luma, chroma = bits.take(count).count("1"), bits.take(count * colour).count("1")
            bits.skip_codes(2 * luma + 4 * chroma)
    bits.skip_codes(1)  # the number of merge candidates
