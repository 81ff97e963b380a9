"""The parts of HEVC's headers that put pictures in order and name their references (ITU-T H.265, 7.3)."""

import math
from typing import NamedTuple

from streamvr.media.bitstreams.bits import BitstreamError, Reader, to_payload, unsigned

IDR, CRA, VPS, SPS, PPS, END_OF_SEQUENCE, END_OF_STREAM = 20, 21, 32, 33, 34, 36, 37
B, P, INTRA = 0, 1, 2

_LONGEST_SIDE = 16888  # at the highest level
_HEADER = 96  # bytes that hold any slice's header up to its references
_MOST_REFERENCES = 16

ReferenceSet = tuple[tuple[int, bool], ...]  # each kept picture's distance, and whether this one uses it


class Sps(NamedTuple):
    id: int
    chroma_format: int
    width: int
    height: int
    crop: tuple[int, int, int, int]  # left, right, top, bottom
    order_bits: int
    reorder_depth: int
    smallest_block: int
    tree_size: int  # the side of a coding tree block
    transforms: tuple[int, int, int]  # the smallest side, the largest, and the depth of an intra block's tree
    raw_sizes: range  # the sides of blocks that can hold raw samples
    sample_offsets: bool
    reference_sets: tuple[ReferenceSet, ...]
    long_term: tuple[int, ...] | None  # the low bits of order counts that slices can name by index
    temporal_vectors: bool
    in_decoding_order: bytes  # the same unit, telling the decoder to hold nothing back

    @property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of coding tree blocks."""
        return -(-self.height // self.tree_size), -(-self.width // self.tree_size)

    @property
    def address_bits(self) -> int:
        return (math.prod(self.grid) - 1).bit_length()


class Pps(NamedTuple):
    id: int
    sps_id: int
    dependent_slices: bool
    output_flag: bool
    extra_bits: int
    cabac_choice: bool
    quantiser_offset: int  # from 26
    chroma_offsets: bool
    weighted: bool
    lossless_blocks: bool
    tiles: bool
    wavefronts: bool
    filter_across_slices: bool
    filter_override: bool
    filter_disabled: bool
    list_changes: bool
    header_extension: bool
    chroma_offset_list: bool


class Slice(NamedTuple):
    first_tree: int
    kind: int  # B, P or INTRA
    sps: Sps
    pps: Pps
    unit_header: bytes
    order: int  # the low bits of the order count
    output: bool
    references: ReferenceSet
    long_term: tuple[int, ...]  # the low bits of their order counts
    reference_bits: str
    end: int  # the position in the unit's bits after all this, and after the flag for temporal vectors

    @property
    def nearest_reference(self) -> int | None:
        """The distance to the first picture of its list, where that is a short-term one."""
        return (
            None if self.long_term else next((distance for distance, used in self.references if used), None)
        )

    @property
    def type(self) -> int:
        return unit_type(self.unit_header)

    @property
    def is_reference(self) -> bool:
        return self.type % 2 == 1 or is_random_access(self.type)

    @property
    def picture(self) -> tuple[object, ...]:
        """Equal for the slices of one picture."""
        return self.unit_header, self.order


def unit_type(unit: bytes) -> int:
    """That of a unit of the base layer, and 63 for the rest, which decoders skip."""
    return unit[0] >> 1 & 63 if len(unit) > 1 and not unit[0] & 1 and unit[1] < 8 else 63


def is_slice(unit: bytes) -> bool:
    kind = unit_type(unit)
    return kind <= 9 or 16 <= kind <= CRA


def ends_sequence(unit: bytes) -> bool:
    return unit_type(unit) in (END_OF_SEQUENCE, END_OF_STREAM)


def is_idr(kind: int) -> bool:
    return kind in (IDR - 1, IDR)


def is_random_access(kind: int) -> bool:
    return kind >= 16


def read_sps(unit: bytes) -> Sps:
    bits = Reader(unit[2:8192])
    layers = bits.fixed(8) >> 1 & 7
    bits.take(96)
    present = [bits.fixed(2) for _ in range(8 if layers else 0)][:layers]
    bits.take(sum(88 * (flags >> 1) + 8 * (flags & 1) for flags in present))
    sps_id, chroma_format = bits.unsigned(15), bits.unsigned(3)
    if chroma_format == 3 and bits.flag():
        raise BitstreamError("colour planes are coded apart")
    width, height = bits.unsigned(_LONGEST_SIDE), bits.unsigned(_LONGEST_SIDE)
    crop = (0, 0, 0, 0)
    if bits.flag():
        x, y = 1 + (chroma_format in (1, 2)), 1 + (chroma_format == 1)
        crop = (x * bits.unsigned(), x * bits.unsigned(), y * bits.unsigned(), y * bits.unsigned())
    bits.skip_codes(2)
    order_bits = bits.unsigned(12) + 4
    each_layer = bits.flag()
    rewritten = bits.bits[: bits.position]
    for _ in range(layers + 1 if each_layer else 1):
        buffers, depth, latency = bits.unsigned(15), bits.unsigned(15), bits.unsigned()
        rewritten += unsigned(max(buffers, depth)) + unsigned(0) + unsigned(latency)
    rewritten += bits.bits[bits.position :].rstrip("0")[:-1]
    smallest = 8 << bits.unsigned(3)
    tree_size = smallest << bits.unsigned(3)
    if not (width and height and 16 <= tree_size <= 64) or width % smallest or height % smallest:
        raise BitstreamError("a sequence has an impossible size")
    transform = 4 << bits.unsigned(3)
    largest, _, deepest = transform << bits.unsigned(3), bits.unsigned(), bits.unsigned()
    if bits.flag() and bits.flag():
        _skip_scaling_lists(bits)
    sample_offsets = bool(bits.fixed(2) & 1)
    raw_sizes = range(0)
    if bits.flag():
        bits.take(8)
        least = 8 << bits.unsigned(3)
        raw_sizes = range(least, (least << bits.unsigned(3)) + 1)
        bits.take(1)
    sets: list[ReferenceSet] = []
    for _ in range(bits.unsigned(64)):
        sets.append(_read_reference_set(bits, tuple(sets), in_slice=False))
    long_term = None
    if bits.flag():
        long_term = tuple(bits.fixed(order_bits + 1) >> 1 for _ in range(bits.unsigned(32)))
    return Sps(
        *(sps_id, chroma_format, width, height, crop, order_bits, depth, smallest, tree_size),
        *((transform, largest, deepest), raw_sizes, sample_offsets, tuple(sets), long_term, bits.flag()),
        unit[:2] + to_payload(rewritten),
    )


def _skip_scaling_lists(bits: Reader) -> None:
    for size, count in enumerate((6, 6, 6, 2)):
        for _ in range(count):
            bits.skip_codes((64 if size else 16) + (size > 1) if bits.flag() else 1)


def _read_reference_set(bits: Reader, earlier: tuple[ReferenceSet, ...], in_slice: bool) -> ReferenceSet:
    found = []
    if earlier and bits.flag():
        model = earlier[-1 - (bits.unsigned(len(earlier) - 1) if in_slice else 0)]
        shift = (-1 if bits.flag() else 1) * (bits.unsigned(2**15) + 1)
        for distance, _ in (*model, (0, False)):
            used = bits.flag()
            if (used or bits.flag()) and distance + shift:
                found.append((distance + shift, used))
        if len(found) > _MOST_REFERENCES:
            raise BitstreamError("a picture keeps too many references")
        return in_coding_order(found)
    for sign, count in (-1, bits.unsigned(_MOST_REFERENCES)), (1, bits.unsigned(_MOST_REFERENCES)):
        distance = 0
        for _ in range(count):
            distance += sign * (bits.unsigned(2**15) + 1)
            found.append((distance, bits.flag()))
    return tuple(found)


def in_coding_order(references: list[tuple[int, bool]]) -> ReferenceSet:
    return tuple(sorted(references, key=lambda reference: (reference[0] > 0, abs(reference[0]))))


def read_pps(unit: bytes) -> Pps:
    bits = Reader(unit[2:8192])
    start = (bits.unsigned(63), bits.unsigned(15), bits.flag(), bits.flag(), bits.fixed(3))
    cabac_choice = bool(bits.fixed(2) & 1)
    bits.skip_codes(2)
    quantiser_offset = bits.signed()
    transform_skip = bits.fixed(2) & 1
    bits.skip_codes(2 + bits.flag())
    chroma_offsets, weighted, _, lossless, tiles, wavefronts = (bits.flag() for _ in range(6))
    if tiles:
        borders = bits.unsigned(63) + bits.unsigned(63)
        bits.skip_codes(0 if bits.flag() else borders)
        bits.take(1)
    across_slices, override, disabled = bits.flag(), False, False
    if bits.flag():
        override, disabled = bits.flag(), bits.flag()
        bits.skip_codes(0 if disabled else 2)
    if bits.flag():
        _skip_scaling_lists(bits)
    list_changes, _, header_extension, offset_list = bits.flag(), bits.unsigned(), bits.flag(), False
    if bits.flag() and bits.fixed(8) >> 7:  # the range extension
        bits.skip_codes(transform_skip)
        offset_list = bool(bits.fixed(2) & 1)
    return Pps(
        *(*start, cabac_choice, quantiser_offset, chroma_offsets, weighted, lossless, tiles, wavefronts),
        *(across_slices, override, disabled, list_changes, header_extension, offset_list),
    )


class Parameters:
    """The parameter sets that a stream has sent, and the slice headers that depend on them."""

    def __init__(self) -> None:
        self._sps: dict[int, Sps] = {}
        self._pps: dict[int, Pps] = {}
        self._units: dict[tuple[int, int], bytes] = {}

    def see(self, unit: bytes) -> bytes:
        """Note a unit, and return what the decoder should get in its place."""
        kind = unit_type(unit)
        if kind == VPS:
            self._units[VPS, Reader(unit[2:3]).fixed(4)] = unit
        elif kind == SPS:
            sps = read_sps(unit)
            self._sps[sps.id] = sps
            unit = self._units[SPS, sps.id] = sps.in_decoding_order
        elif kind == PPS:
            pps = read_pps(unit)
            self._pps[pps.id], self._units[PPS, pps.id] = pps, unit
        return unit

    def units(self) -> list[bytes]:
        return [self._units[key] for key in sorted(self._units)]

    def read_slice(self, unit: bytes) -> Slice | None:
        """None for a dependent segment, which has no header of its own."""
        bits, kind = Reader(unit[2:_HEADER]), unit_type(unit)
        first = bits.flag()
        bits.take(is_random_access(kind))
        pps = self._pps.get(bits.unsigned())
        sps = pps and self._sps.get(pps.sps_id)
        if not pps or not sps:
            raise BitstreamError("a slice names a parameter set that was never sent")
        first_tree = 0
        if not first:
            if pps.dependent_slices and bits.flag():
                return None
            first_tree = bits.fixed(sps.address_bits)
            if not 0 < first_tree < math.prod(sps.grid):
                raise BitstreamError("a slice starts outside its picture")
        bits.take(pps.extra_bits)
        slice_kind, output = bits.unsigned(2), not pps.output_flag or bits.flag()
        if is_idr(kind):
            return Slice(first_tree, slice_kind, sps, pps, unit[:2], 0, output, (), (), "", bits.position)
        order, start, sets = bits.fixed(sps.order_bits), bits.position, sps.reference_sets
        if not bits.flag():
            references = _read_reference_set(bits, sets, in_slice=True)
        else:
            references = sets[_read_index(bits, len(sets))]
        long_term = () if sps.long_term is None else _read_long_term(bits, sps.long_term, sps.order_bits)
        written = bits.bits[start : bits.position]
        start_of_header = first_tree, slice_kind, sps, pps, unit[:2], order, output
        return Slice(*start_of_header, references, long_term, written, bits.position + sps.temporal_vectors)


def _read_index(bits: Reader, count: int) -> int:
    index = bits.fixed(max(count - 1, 0).bit_length())
    if index >= count:
        raise BitstreamError("a slice names references that its sequence does not list")
    return index


def _read_long_term(bits: Reader, listed: tuple[int, ...], order_bits: int) -> tuple[int, ...]:
    by_index = bits.unsigned(len(listed)) if listed else 0
    found = []
    for index in range(by_index + bits.unsigned(_MOST_REFERENCES)):
        found.append(
            listed[_read_index(bits, len(listed))] if index < by_index else bits.fixed(order_bits + 1) >> 1
        )
        bits.skip_codes(bits.flag())
    return tuple(found)
