"""HEVC's decoding loop.

FFmpeg neither conceals nor flags a lost HEVC slice: it leaves what the memory held before. So a picture's
memory gets a mark in each coding tree block before it returns to the decoder's pool, and the blocks of a
new picture that still bear the mark were lost.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from streamvr.media.bitstreams import hevc_stand_ins as stand_ins
from streamvr.media.bitstreams import hevc_syntax as syntax
from streamvr.media.bitstreams import units
from streamvr.media.bitstreams.bits import BitstreamError, unwrap
from streamvr.media.conceal.cadence import Cadence
from streamvr.media.conceal.loop import (
    MOST_STAND_INS,
    Coded,
    Loop,
    Picture,
    all_blocks,
    planes_of,
    same_layout,
)
from streamvr.media.conceal.marks import Marks
from streamvr.node import Context
from streamvr.restoration.conceal.damaged import BLOCK, Damaged, Reference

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
        self._joined_at = -math.inf  # no picture before this count was ever decoded
        self._intact: list[bytes] = []  # the last picture that lost nothing
        self._has_loss = False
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
            ends = [unit for unit in parts[-1:] if syntax.ends_sequence(unit)]
            if header is None or self._leads_from_before_the_start(header):
                self._unsent = ends + self._parameters.units()  # they can outlive their picture
            else:
                if header.type in _SKIPPED_LEADING and self._joined_at > -math.inf:
                    # Its key frame was lost, and FFmpeg would skip it as leading the stream's first one.
                    parts = [_as_trailing(unit) for unit in parts]
                    header = header._replace(unit_header=_as_trailing(header.unit_header))
                if self._started and not syntax.is_random_access(header.type):
                    yield from self._stand_ins(header)
                yield from self._picture(header, parts, coded, pts)
            self._ended |= bool(ends)
            pts = None

    def _leads_from_before_the_start(self, header: syntax.Slice) -> bool:
        return header.type in _SKIPPED_LEADING and self._count_of(header) < self._joined_at

    def _picture(
        self, header: syntax.Slice, parts: list[bytes], coded: Coded, pts: int | None
    ) -> Iterator[Picture]:
        sent = parts
        if header.first_tree:
            first = next(index for index, unit in enumerate(parts) if syntax.is_slice(unit))
            sent = [*parts[:first], stand_ins.empty_slice(header), *parts[first:]]
        if picture := self._decode(header, sent, coded):
            picture.pts, picture.shown = pts, coded.shown
            picture.lost = self._marks.find(picture.image, header.sps.tree_size, header.first_tree)
            if picture.lost is not None or (coded.may_be_cut and self._has_loss):
                picture.doubted = self._doubted(picture, header, parts, coded.may_be_cut)
            yield picture
            if picture.lost is None:
                self._intact = parts
            else:
                self._has_loss = True
                self._give_vectors(picture, header, parts)

    def _doubted(
        self, picture: Picture, header: syntax.Slice, parts: list[bytes], cut: bool
    ) -> list[np.ndarray]:
        """A slice that ends in a hole, where no slice began in the last intact picture, has lost bytes."""
        if header.pps.tiles or not _fits(picture.image, header.sps):
            return []
        places: np.ndarray = np.indices(all_blocks(picture.image).shape)
        rows, columns = places * BLOCK // header.sps.tree_size
        trees, count = rows * header.sps.grid[1] + columns, math.prod(header.sps.grid)
        lost = np.unique(trees[picture.lost]).tolist() if picture.lost is not None else []
        usual = dict(self._placed(self._intact))
        doubted = []
        for start, limit in itertools.pairwise([*dict(self._placed(parts)), count]):
            end = next((tree for tree in lost if start <= tree < limit), limit)
            if cut or (end < limit and end not in usual):
                doubted.append(np.where((start <= trees) & (trees < end), trees - start, -1))
        return doubted

    def _placed(self, parts: list[bytes]) -> list[tuple[int, bytes]]:
        """Each slice after the address of its first coding tree. A dependent segment gets its slice's."""
        placed, start = [], 0
        for unit in filter(syntax.is_slice, parts):
            with contextlib.suppress(BitstreamError):
                start = this.first_tree if (this := self._parameters.read_slice(unit)) else start
                placed.append((start, unit))
        return placed

    def _split(self, parts: list[bytes]) -> Iterator[tuple[syntax.Slice | None, list[bytes]]]:
        """The units of each picture: FFmpeg's parser joins two when the second has lost its first slice."""
        header, reached, end = None, 0, 0
        kept: list[bytes] = []
        for unit in parts:
            try:
                # A container with lengths holds one picture in each packet.
                wanted = not (header and self.length_size)
                this = self._parameters.read_slice(unit) if wanted and syntax.is_slice(unit) else None
                kept.append(unit if this else self._parameters.see(unit))
            except BitstreamError:
                self.complain()
                continue
            if this:
                goes_back = this.first_tree <= (0 if this.pps.tiles else reached)
                if header and (goes_back or this.picture != header.picture):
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
        went_back = 0 in from_zero or count < max(self._held, default=0)
        if (count in self._held or (unrelated and went_back)) and min(from_zero, default=-1) >= 0:
            yield from self._stand_in(header, 0, [], intra=True)  # for the IDR that restarted the counts
            wanted = from_zero
        reach = 1 << header.sps.order_bits - 1
        if header.long_term or any(abs(each - self._base) >= reach for each in wanted):
            return
        missing = [each for each in wanted if each not in self._held and each > self._joined_at]
        for each in sorted(missing)[-2 * MOST_STAND_INS :]:
            kept = sorted(self._held, key=lambda held: (held not in wanted, abs(held - each)))[: len(wanted)]
            # A picture that keeps one reference, where there were several, follows a key frame.
            yield from self._stand_in(header, each, kept, intra=len(wanted) == 1 and len(self._held) > 2)

    def _stand_in(self, like: syntax.Slice, count: int, kept: list[int], intra: bool) -> Iterator[Picture]:
        header = stand_ins.picture(like, count, kept)
        if picture := self._decode(header, [*self._parameters.units(), stand_ins.empty_slice(header)]):
            self._has_loss = True
            picture.shown, picture.stand_in, picture.lost = False, True, all_blocks(picture.image)
            yield picture
            self._give_vectors(picture, header._replace(kind=syntax.INTRA) if intra else header, [])

    def _give_vectors(self, picture: Picture, header: syntax.Slice, slices: list[bytes]) -> None:
        """Later pictures predict their vectors from this one's, and lost blocks hold those of an old picture.

        So the repaired picture is pushed out of the decoder, and decoded again with slices in its holes.
        """
        sps, image = header.sps, picture.image
        writable = not (header.long_term or header.pps.tiles) and _fits(image, sps)
        if not (sps.temporal_vectors and header.is_reference and writable):
            return
        if header.kind == syntax.INTRA:
            slices = stand_ins.intra_slices(header)
        elif not (slices := self._with_moving_slices(picture, header, slices)):
            return
        repaired = [plane.copy() for plane in planes_of(image)]
        others = [each for each in self._held if each != picture.count]
        unused = next(each for each in itertools.count(picture.count + 1) if each not in self._held)
        pushing = stand_ins.picture(header, unused, others, disposable=True)
        self._decode(pushing, [stand_ins.empty_slice(pushing)])
        if (again := self._decode(header, slices)) and same_layout(again.image, image):
            for plane, samples in zip(planes_of(again.image), repaired, strict=True):
                plane[:] = samples

    def _with_moving_slices(self, picture: Picture, header: syntax.Slice, slices: list[bytes]) -> list[bytes]:
        from streamvr.restoration.conceal.motion import of_lost_blocks

        distance, image = header.nearest_reference, picture.image
        reference = self._held.get(picture.count + distance) if distance else None
        if reference is None or picture.lost is None or not same_layout(reference, image):
            return []
        references = [Reference(planes_of(reference), -1)]
        repaired = Damaged(planes_of(image), image.format.components[0].bits, picture.lost, references, False)
        placed = self._placed(slices) + stand_ins.moving_slices(
            header, picture.lost, of_lost_blocks(repaired)
        )
        placed.sort(key=lambda each: each[0])
        return [unit for _, unit in placed] if placed[0][0] == 0 else []

    def _count_of(self, header: syntax.Slice) -> int:
        if syntax.is_random_access(header.type) and (header.type != syntax.CRA or self._ended):
            return header.order
        return unwrap(header.order, self._base, header.sps.order_bits)

    def _decode(self, header: syntax.Slice, parts: list[bytes], coded: Coded | None = None) -> Picture | None:
        count, kind = self._count_of(header), header.type
        restarts = syntax.is_random_access(kind) and (kind != syntax.CRA or self._ended)
        if syntax.is_random_access(kind):
            self._joined_at = count if restarts or not self._started else -math.inf
        if header.unit_header[1] == 1 and kind not in _LEADING and header.is_reference:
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
        if not images:
            return None
        if not self._started:  # from here on, a picture with a missing reference is better than none
            self._started = True
            self._codec.flags |= av.codec.context.Flags.output_corrupt
        origin = count if restarts else None
        depth = min(header.sps.reorder_depth, 1) if restarts else header.sps.reorder_depth  # the rest are due
        return Picture(count, origin, depth, header.sps.crop, image=images[-1])


def _as_trailing(unit: bytes) -> bytes:
    kind = syntax.unit_type(unit)
    return bytes([kind % 2 << 1]) + unit[1:] if kind in _SKIPPED_LEADING else unit


def _fits(image: av.VideoFrame, sps: syntax.Sps) -> bool:
    """FFmpeg keeps its old parameter set when it refuses a new one."""
    return (image.width, image.height) == (sps.width, sps.height)
