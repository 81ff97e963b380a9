"""H.264's frame numbers and order counts (ITU-T H.264, 8.2.1), and the pictures that their gaps betray."""

import contextlib

from streamvr.media.bitstreams.bits import BitstreamError, unwrap
from streamvr.media.bitstreams.h264_syntax import B, Parameters, Slice
from streamvr.media.conceal.loop import MOST_STAND_INS

_STEP = 2


class Numbering:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.reorders = False
        self._reference = b""  # a slice of the last reference picture
        self._frame_num = 0  # that picture's
        self._frames = 0  # the same, without wrapping
        self._count = 0  # that picture's order count
        self._highest = 0
        self._span = _STEP  # by how much the highest count last grew
        self._afresh = False

    def skips(self, header: Slice) -> bool:
        """Whether reference pictures before this one are missing."""
        if header.idr or not self._gap(header):
            return False
        with contextlib.suppress(BitstreamError):  # too slow to read for every picture
            if self._reference and self._parameters.resets_numbering(self._reference):
                self._reference, self._afresh = b"", True
                self._frame_num = self._frames = self._count = self._highest = 0
        return self._gap(header) > 0 and not header.sps.gaps_allowed

    def _gap(self, header: Slice) -> int:
        return max((header.frame_num - self._frame_num) % (1 << header.sps.frame_num_bits) - 1, 0)

    def missing(self, header: Slice) -> list[Slice]:
        """Likely headers of the last few reference pictures that were lost before this one."""
        gap, count = self._gap(header), self._count_of(header)
        goes_on = header.sps.order_type == 0 and -self._span < count - self._highest <= (gap + 2) * self._span
        like = header._replace(reference=True, field=None, idr=False, order=0)
        found, highest = [], self._highest
        if 0 < header.frame_num <= gap and not (goes_on and gap <= MOST_STAND_INS):
            found.append(like._replace(idr=True, frame_num=0))
            gap, count, highest = header.frame_num - 1, header.order, 0
        for index in range(max(gap - MOST_STAND_INS, 0), gap):
            frame_num = (header.frame_num - gap + index) % (1 << header.sps.frame_num_bits)
            order = self._guess_count(header, count, highest, (index + 1) / gap, gap)
            found.append(like._replace(frame_num=frame_num, order=order * (header.sps.order_type == 0)))
        return found

    def _guess_count(self, header: Slice, count: int, highest: int, share: float, gap: int) -> int:
        if header.kind != B:  # evenly, up to this picture
            return highest + round((count - highest) * share * gap / (gap + 1))
        if count < highest:  # the middle of a pyramid
            middle = highest - self._span // (2 * _STEP) * _STEP - self._span % (2 * _STEP)
            return middle if middle != count else count + 1
        beyond = 2 * count - highest if header.reference and gap == 1 else highest + self._span
        last = max(beyond, count + _STEP * gap)
        return last if share == 1 or gap == 1 else count + round((last - count) * share)

    def place(self, header: Slice, unit: bytes) -> tuple[int, int | None]:
        """The picture's order count and, if it starts a sequence, that sequence's origin."""
        if header.idr:
            self._frame_num = self._frames = self._count = 0
        count = self._count_of(header)
        origin = count if header.idr else min(count, _STEP) if self._afresh else None
        self._afresh = False
        if header.idr:
            self._highest = count
        elif count > self._highest:
            self._span, self._highest = count - self._highest, count
        self.reorders |= header.kind == B
        if header.reference:
            self._frames, self._frame_num = self._frames_at(header), header.frame_num
            self._reference, self._count = unit, count
        return count, origin

    def see_second_field(self, header: Slice) -> None:
        if header.reference and header.sps.order_type == 0:
            self._count = self._count_of(header)

    def _frames_at(self, header: Slice) -> int:
        return self._frames + (header.frame_num - self._frame_num) % (1 << header.sps.frame_num_bits)

    def _count_of(self, header: Slice) -> int:
        sps = header.sps
        if sps.order_type == 0:
            return unwrap(header.order, self._count, sps.order_bits)
        if sps.order_type == 2:  # decoding order is display order, so only the gaps matter
            return 0 if header.idr else self._highest + _STEP * (1 + self._gap(header))
        frames = max(self._frames_at(header) - (not header.reference), 0)
        cycles, rest = divmod(frames, len(sps.order_cycle)) if sps.order_cycle else (0, 0)
        expected = cycles * sum(sps.order_cycle) + sum(sps.order_cycle[:rest])
        return expected + header.order + (0 if header.reference else sps.order_offset)
