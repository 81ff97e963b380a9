"""Sending a source's video packets to its outputs, before anything is dropped or concealed."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from streamvr.frame import Frame
from streamvr.media.base.pyav import detached, fraction
from streamvr.media.copying.headers import headers_of
from streamvr.media.copying.original import Coded, CodedStream, Original
from streamvr.node import Context, VideoBypass

UNTIMED = "the input's B-frames have no timestamps"
_MOST_INSIDE = 256  # packets, in a decoder that gives nothing


class Tap:
    """For one connection. It also finds the packet of each picture that a decoder gives."""

    def __init__(self, stream: Any, context: Context, orders: Iterator[int], *, is_file: bool) -> None:
        codec = stream.codec_context
        name, tick = codec.codec.canonical_name, fraction(stream.time_base) or Fraction(1)
        self._context, self._orders, self._headers = context, orders, headers_of(name, codec.extradata)
        self.stream = CodedStream(
            name, detached(stream), tick, codec.reorder_depth, self._headers.length_size, is_file
        )
        self.obstacle: str | None = None
        self.inside: list[Coded] = []  # given to the decoder, and not yet out
        self._untimed = self._number = 0

    @property
    def outputs(self) -> list[VideoBypass]:
        return [bypass for bypass in self._context.bypass_out if isinstance(bypass, VideoBypass)]

    def send(self, packet: av.Packet) -> Coded:
        coded = Coded(self.stream, next(self._orders), packet, self._headers.read(packet))
        for bypass in self.outputs:
            bypass.append(coded)
        return coded

    def expect(self, coded: Coded) -> None:
        """Takes each packet whose picture is to come."""
        if coded.heading.second_field:
            return
        self._untimed = self._untimed + 1 if coded.packet.pts is None else 0
        if self._untimed > 1 and self.stream.reorder_depth:  # RTSP leaves its first packet without one
            self.obstacle = UNTIMED
        self.inside.append(coded)
        del self.inside[:-_MOST_INSIDE]

    def claim(self, pts: int | None) -> Coded | None:
        """The packet with this timestamp, or else the one that is to be shown first."""
        own = next((coded for coded in self.inside if coded.packet.pts == pts), None)
        own = own or min(self.inside, key=_shown_at, default=None)
        if own:
            self.inside = [coded for coded in self.inside if not (coded is own or coded.precedes(own))]
        return own

    def original(self, frame: Frame, own: Coded | None, *, noisy: bool, damaged: bool) -> Original:
        self._number += 1
        exact = frame.pixels == "decoded"
        return Original(self.stream, own, self._number, exact, noisy, damaged, self.obstacle)


def _shown_at(coded: Coded) -> tuple[bool, int]:
    return coded.packet.pts is not None, coded.packet.pts or 0
