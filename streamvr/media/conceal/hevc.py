"""HEVC's decoding loop.

FFmpeg neither conceals nor flags a lost HEVC slice: it leaves what the memory held before. So a picture's
memory gets a mark in each coding tree block before it returns to the decoder's pool, and the blocks of a
new picture that still bear the mark were lost.
"""

from collections.abc import Iterator
from typing import Any

import av

from streamvr.media.conceal import hevc_syntax as syntax
from streamvr.media.conceal import units
from streamvr.media.conceal.bits import BitstreamError, unwrap
from streamvr.media.conceal.cadence import Cadence
from streamvr.media.conceal.loop import MOST_STAND_INS, Coded, Loop, Picture, all_blocks
from streamvr.media.conceal.marks import Marks
from streamvr.node import Context

_LEADING, _SKIPPED_LEADING = range(6, 10), (8, 9)


class HevcLoop(Loop):
    reuses_pictures = True

    def __init__(self, codec: Any, context: Context, cadence: Cadence) -> None:
        super().__init__(codec, context, cadence)
        self._parameters = syntax.Parameters()
        self.use_extradata(codec.extradata or b"")
        self._marks = Marks()
        self._held: dict[int, av.VideoFrame | None] = {}  # the decoder's references, by order count
        self._base = 0  # the count from which the next is reckoned
        self._joined_at: int | None = None  # no picture before this count was ever decoded
        self._ended = True
        self._started = False

    def use_extradata(self, extradata: bytes) -> None:
        length_size, parameter_sets = units.read_extradata("hevc", extradata)
        self.length_size = self.length_size if self._codec.is_open else length_size
        list(self._split(parameter_sets))
        self._unsent = self._parameters.units()

    def pictures(self, coded: Coded) -> Iterator[Picture]:
        pts = coded.pts
        for header, parts in self._split(coded.units):
            if header is None:
                self._unsent = self._parameters.units()  # they can outlive their picture
            elif header.type not in _SKIPPED_LEADING or self._joined_at is None:
                if self._started and not syntax.is_random_access(header.type):
                    yield from self._stand_ins(header)
                if header.first_tree:
                    first = next(index for index, unit in enumerate(parts) if syntax.is_slice(unit))
                    parts = [*parts[:first], syntax.first_slice_stand_in(header), *parts[first:]]
                for picture in self._decode(header, parts, coded):
                    picture.pts, picture.shown = pts, coded.shown
                    picture.lost = self._marks.find(picture.image, header.sps.tree_size, header.first_tree)
                    yield picture
            if parts and syntax.unit_type(parts[-1]) in (syntax.END_OF_SEQUENCE, syntax.END_OF_STREAM):
                self._ended = True
            pts = None

    def _split(self, parts: list[bytes]) -> Iterator[tuple[syntax.Slice | None, list[bytes]]]:
        """The units of each picture: FFmpeg's parser joins two when the second has lost its first slice."""
        header, reached, end = None, 0, 0
        kept: list[bytes] = []
        for unit in parts:
            try:
                this = self._parameters.read_slice(unit) if syntax.is_slice(unit) else None
                kept.append(unit if this else self._parameters.see(unit))
            except BitstreamError:
                self._complain()
                continue
            if this:
                if header and (
                    this.picture != header.picture or this.first_tree <= reached * (not this.pps.tiles)
                ):
                    yield header, kept[:end]
                    header, kept = None, kept[end:]
                header, reached = header or this, this.first_tree
            if syntax.is_slice(unit):
                end = len(kept)
        yield header, kept

    def _stand_ins(self, header: syntax.Slice) -> Iterator[Picture]:
        count = self._count_of(header)
        wanted = [count + distance for distance, _ in header.references]
        if count not in self._held and all(each in self._held for each in wanted):
            return
        from_zero = [header.order + distance for distance, _ in header.references]
        unrelated = not any(each in self._held for each in wanted) and not header.long_term
        restarted = count in self._held or (
            unrelated and (0 in from_zero or count < max(self._held, default=0))
        )
        if restarted and min(from_zero, default=-1) >= 0:
            yield from self._stand_in(header, 0, [])
            count, wanted = self._count_of(header), from_zero
        if header.long_term or any(
            abs(each - self._base) >= 1 << header.sps.order_bits - 1 for each in wanted
        ):
            return
        missing = [each for each in wanted if each not in self._held and each > (self._joined_at or -(2**31))]
        for each in sorted(missing)[-2 * MOST_STAND_INS :]:
            kept = sorted(self._held, key=lambda held: (held not in wanted, abs(held - each)))[: len(wanted)]
            yield from self._stand_in(header, each, kept)

    def _stand_in(self, like: syntax.Slice, count: int, kept: list[int]) -> Iterator[Picture]:
        header = syntax.picture_stand_in(like, count, kept)
        for picture in self._decode(header, [*self._parameters.units(), syntax.first_slice_stand_in(header)]):
            picture.shown, picture.stand_in, picture.lost = False, True, all_blocks(picture.image)
            yield picture

    def _count_of(self, header: syntax.Slice) -> int:
        if syntax.is_random_access(header.type) and (header.type != syntax.CRA or self._ended):
            return header.order
        return unwrap(header.order, self._base, header.sps.order_bits)

    def _decode(
        self, header: syntax.Slice, parts: list[bytes], coded: Coded | None = None
    ) -> Iterator[Picture]:
        count, kind = self._count_of(header), header.type
        restarts = syntax.is_random_access(kind) and (kind != syntax.CRA or self._ended)
        if syntax.is_random_access(kind):
            self._joined_at = count if restarts else None
        if header.unit_header[1] == 1 and kind not in _LEADING and (kind % 2 or kind > 15):
            self._base = count
        images = self._send(self._packet(parts, coded))
        self._ended = False

        kept = set() if restarts else {count + distance for distance, _ in header.references}
        for each in list(self._held):
            if each not in kept and each % (1 << header.sps.order_bits) not in header.long_term:
                image = self._held.pop(each)
                if image is not None and images:  # without a picture, the decoder may not have let it go
                    self._marks.put(image)
        self._held[count] = images[-1] if images else None
        if images:
            if not self._started:  # from here on, a picture with a missing reference is better than none
                self._started = True
                self._codec.flags |= av.codec.context.Flags.output_corrupt
            origin = count if restarts else None
            yield Picture(count, origin, header.sps.reorder_depth, header.sps.crop, image=images[-1])
