"""Pictures from single RTP payloads, as FFmpeg gives them when its parser is off.

A payload starts with a start code unless it is a later fragment of a unit. FFmpeg hides the sequence
numbers, but a sender fills every fragment except the last, so sizes show many of the gaps.
"""

from collections.abc import Iterator
from typing import Any

import av

from streamvr.media.bitstreams import units
from streamvr.media.conceal.loop import Coded, packet_from
from streamvr.media.input.decoder import Decoded, Decoder

OPTIONS = {"fflags": "+noparse+nofillin"}

_SAME_PICTURE = 90  # ticks of the 90 kHz clock: a sender report can shift it a little in mid-picture
_MOST_BYTES, _MOST_PIECES = 1 << 26, 1 << 15
_SENT_IN_PIECES = ("h264", "hevc", "mpeg2video", "mpeg1video", "mpeg4", "h263", "h263p")
_SLACK = 4  # bytes by which senders' full fragments differ
_START = b"\0" + units.START_CODE


class Assembler:
    def __init__(self, header_size: int) -> None:
        self._first_overhead = len(_START) + header_size
        self._units: list[bytes] = []
        self._fragments: list[bytes] = []
        self._bytes = 0
        self._pts: int | None = None
        self._may_be_cut = False
        self._full = 0  # the size of a fragment that is not the last of its unit

    def add(self, payload: bytes, pts: int | None) -> Iterator[Coded]:
        """A picture is complete when the next one starts."""
        later = pts is not None and self._pts is not None and abs(pts - self._pts) > _SAME_PICTURE
        if later or self._bytes > _MOST_BYTES:
            yield from self.flush()
        self._pts = pts if self._pts is None else self._pts
        self._bytes += len(payload)
        if payload.startswith((_START, units.START_CODE)):
            self._end_unit()
            self._fragments = [payload]
        elif self._fragments and self._size_of_last() >= max(self._full, len(payload)) - _SLACK:
            self._full = self._size_of_last()
            self._fragments.append(payload)
        else:  # its first fragment was lost
            self._end_unit()

    def flush(self) -> Iterator[Coded]:
        self._end_unit()
        coded = Coded(self._units, self._pts, may_be_cut=self._may_be_cut)
        self._units, self._bytes, self._pts, self._may_be_cut = [], 0, None, False
        if coded.units:
            yield coded

    def _size_of_last(self) -> int:
        return len(self._fragments[-1]) - self._first_overhead * (len(self._fragments) == 1)

    def _end_unit(self) -> None:
        self._may_be_cut |= bool(self._fragments) and self._size_of_last() == self._full
        self._units += units.split(b"".join(self._fragments), 0)
        self._fragments = []


class Parsing:
    """For the other codecs, whose decoders need the parser that was turned off."""

    def __init__(self, decoder: Decoder, codec: Any) -> None:
        self._decoder = decoder
        self._needed = codec.name in _SENT_IN_PIECES
        self._pieces: list[bytes] = []
        self._pts: int | None = None

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        if self._pieces and (packet is None or packet.pts != self._pts or len(self._pieces) > _MOST_PIECES):
            whole = packet_from(b"".join(self._pieces))
            whole.pts, self._pieces = self._pts, []
            yield from self._decoder.decode(whole)
        if packet is None or not self._needed:
            yield from self._decoder.decode(packet)
        else:
            self._pieces.append(bytes(packet))
            self._pts = packet.pts
