"""Giving way to FFmpeg's plain decoder where it makes pictures of packets that our parsers can't read."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import av

from streamvr.media.base.pyav import detached
from streamvr.media.conceal.decoder import ConcealingDecoder
from streamvr.media.input.decoder import Decoded, PlainDecoder
from streamvr.node import Context

_BARREN = 3  # packets in a row without a picture; two may be fields, or lead from before the start
_MOST_BYTES = 32 << 20  # of one group of pictures


class Fallback:
    """When packets stop giving pictures, a plain decoder tries the same ones, from the last key frame on.

    If it gets further, it keeps the stream. If not, the packets were damaged, and it is dropped.
    """

    def __init__(
        self, repairing: ConcealingDecoder, stream: Any, decode_context: Context, context: Context
    ) -> None:
        self._repairing: ConcealingDecoder | None = repairing
        self._template = detached(stream.container.streams[stream.index])
        self._extradata = stream.codec_context.extradata
        self._decode_context, self._context = decode_context, context
        self._group: list[av.Packet | None] = []  # what the plain decoder has yet to try
        self._bytes = self._barren = 0
        self._lead = 0  # pictures of the group that the repairing decoder has made, and the plain one has not
        self._may_try = True
        self._plain: PlainDecoder | None = None

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        if not (repairing := self._repairing):
            yield from self._plain.decode(packet) if self._plain else ()
            return
        if packet is not None and packet.is_keyframe and not (self._barren and self._may_try):
            self._start_group()
        before = repairing.pictures
        yield from repairing.decode(packet)
        if repairing.pictures > before:
            self._lead += repairing.pictures - before
            self._barren, self._may_try = 0, self._may_try and not self._plain
        elif packet is not None and not packet.is_discard:
            self._barren += 1
        self._bytes += 0 if packet is None else packet.size
        self._may_try &= self._bytes < _MOST_BYTES
        if not self._may_try:
            self._group, self._plain = [], None
            return
        self._group.append(packet)
        if self._barren >= _BARREN or (packet is None and self._barren and not self._lead):
            yield from self._try_plain(repairing)

    def _start_group(self) -> None:
        self._group, self._plain, self._may_try = [], None, True
        self._bytes = self._barren = self._lead = 0

    def _try_plain(self, repairing: ConcealingDecoder) -> Iterator[Decoded]:
        if not self._plain:
            codec = detached(self._template).codec_context
            codec.extradata = self._extradata
            quiet = Context(live=True, wanted=self._decode_context.wanted)  # not to count a fault twice
            self._plain = PlainDecoder(SimpleNamespace(codec_context=codec, metadata={}), quiet)
        packets, self._group = self._group, []
        for decoded in (each for packet in packets for each in self._plain.decode(packet)):
            self._lead -= 1
            if self._lead >= 0:
                continue
            if self._repairing:
                self._repairing, self._plain.context = None, self._decode_context
                self._context.notice(
                    "this stream's headers are beyond our parsers, so FFmpeg conceals by itself"
                )
                yield from repairing.decode(None)
            yield decoded
