"""MPEG-2's decoding loop."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import av

from streamvr.media.bitstreams import mpeg2_syntax as syntax
from streamvr.media.bitstreams import units
from streamvr.media.bitstreams.bits import BitstreamError, unwrap
from streamvr.media.conceal import probe
from streamvr.media.conceal.cadence import Cadence
from streamvr.media.conceal.loop import Coded, Loop, Picture, all_blocks, packet_of
from streamvr.node import Context
from streamvr.restoration.conceal.damaged import BLOCK

_LOW_DELAY = av.codec.context.Flags.low_delay  # pictures come out in decoding order


class Mpeg2Loop(Loop):
    def __init__(self, codec: Any, context: Context, cadence: Cadence) -> None:
        super().__init__(codec, context, cadence)
        codec.flags |= _LOW_DELAY
        self._depth = 1
        self._sequence: list[bytes] = []  # its header and extensions
        self._anchor = -1  # the count of the group's last I or P picture
        self._awaited = -1  # the same, or that of its stand-in
        self._between = -1  # that of its last B picture
        self._span = 1  # the usual distance between anchors
        self._new_group = True
        self._started = False
        self._last_dts: int | None = None
        self._reorders = False
        self.use_extradata(codec.extradata or b"")

    def use_extradata(self, extradata: bytes) -> None:
        self._read_sequence(units.split(extradata, 0))

    def pictures(self, coded: Coded) -> Iterator[Picture]:
        parts = _without_orphans(coded.units)
        self._read_sequence(parts)
        try:
            header = syntax.read_picture(next((unit for unit in parts if unit[0] == syntax.PICTURE), b""))
        except BitstreamError:
            self._context.count("bad_packets", any(map(syntax.is_slice, coded.units)))
            return
        count, origin = self._place(header)
        late = self._is_late(coded)
        if self._started and (missing := self._missing_anchor(header, count, late)) is not None:
            self._awaited = missing
            for image in self._send(packet_of(self._sequence + syntax.stand_in(missing))):
                yield Picture(
                    missing, origin, shown=False, stand_in=True, image=image, lost=all_blocks(image)
                )
                origin = None
        if header.kind == syntax.B:
            self._between = count
        else:
            self._span = count - self._awaited if 0 <= self._awaited < count else self._span
            self._anchor = self._awaited = count
        for image in self._send(self._packet(parts, coded))[-1:]:
            self._started = True
            picture = Picture(count, origin, self._depth, pts=coded.pts, shown=coded.shown, image=image)
            if image.is_corrupt:
                references = [self._sequence + syntax.stand_in(order) for order in (0, 1)]
                self._note_loss(picture, probe.lost_blocks("mpeg2video", decode_now, references, parts))
            _note_last_row(picture, parts)
            yield picture

    def _read_sequence(self, parts: list[bytes]) -> None:
        for index, unit in enumerate(takewhile(lambda unit: unit[0] != syntax.PICTURE, parts)):
            self._new_group |= unit[0] == syntax.GROUP
            if unit[0] == syntax.SEQUENCE:
                self._sequence = [unit, *filter(syntax.extends_sequence, parts[index + 1 : index + 2])]
                self._depth = 0 if any(map(syntax.has_low_delay, self._sequence[1:])) else 1

    def _place(self, header: syntax.Header) -> tuple[int, int | None]:
        """A count that goes back starts a group whose header was lost."""
        count = unwrap(header.order, self._anchor, syntax.ORDER_BITS)
        passed = self._between if header.kind == syntax.B else max(self._between, self._anchor)
        if count > passed and not self._new_group:
            return count, None
        self._new_group = False
        self._anchor = self._awaited = self._between = -1
        return header.order, 0

    def _is_late(self, coded: Coded) -> bool:
        before, self._last_dts = self._last_dts, coded.packet.dts if coded.packet else None
        if before is None or self._last_dts is None:
            return False
        return self._cadence.periods(self._last_dts - before) > 1.75  # a repeated field makes it 1.5

    def _missing_anchor(self, header: syntax.Header, count: int, late: bool) -> int | None:
        if header.kind == syntax.B:
            self._reorders = True
            return max(self._awaited + self._span, count + 1) if count > self._awaited else None
        # A gap between anchors is room for B pictures, unless the stream or its clock says otherwise.
        has_room = self._reorders or (self._depth and not late)
        return count - 1 if header.kind == syntax.P and count > self._anchor + 1 and not has_room else None


def _note_last_row(picture: Picture, parts: list[bytes]) -> None:
    """FFmpeg neither conceals nor flags the loss of the last row alone, where the rows are odd in number."""
    rows = -(-picture.image.height // BLOCK)
    if rows % 2 and next(filter(syntax.is_slice, reversed(parts)), b"\0")[0] == rows - 1:
        picture.lost = ~all_blocks(picture.image) if picture.lost is None else picture.lost
        picture.lost[-1] = True


def _without_orphans(parts: list[bytes]) -> list[bytes]:
    """Slices whose picture header was lost would be drawn over the picture before."""
    row = syntax.LAST_SLICE + 1
    kept = []
    for unit in parts:
        if unit[0] == syntax.PICTURE:
            row = 0
        elif syntax.is_slice(unit):
            if unit[0] < row:
                row = syntax.LAST_SLICE + 1
                continue
            row = unit[0]
        kept.append(unit)
    return kept


def decode_now(decoder: Any, parts: list[bytes]) -> list[av.VideoFrame]:
    decoder.flags |= _LOW_DELAY
    return decoder.decode(packet_of(parts))
