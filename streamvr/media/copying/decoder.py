"""Decoders for a source that may be copied. They tie each frame to its packet, and decode what is needed."""

import heapq
from collections.abc import Iterator
from typing import Any

import av

from streamvr.frame import Frame
from streamvr.media.base.pyav import fraction
from streamvr.media.bitstreams import units
from streamvr.media.copying.headers import Heading
from streamvr.media.copying.original import Coded, CodedStream
from streamvr.media.copying.policy import CopyPolicy
from streamvr.media.copying.tap import Tap
from streamvr.media.input.decoder import Decoded, MakeDecoder, PlainDecoder
from streamvr.node import Context

_STATED = ("extradata", "width", "height", "color_range", "colorspace", "color_primaries", "color_trc")
_CALM_S = 10  # after a loss; a camera that has lost one packet is about to lose another
_MOST_SKIPPED = 300  # packets; to decode more in one go would put a camera seconds behind
_DEEPEST_REORDERING = 32  # packets


class CopyingDecoder:
    """With `may_skip`, only key frames are decoded while every output copies.

    A viewer, or a sign of loss in a packet's headers, ends that, and what was skipped is then decoded.
    """

    def __init__(
        self,
        stream: Any,
        context: Context,
        make_decoder: MakeDecoder,
        tap: Tap,
        policy: CopyPolicy,
        *,
        may_skip: bool,
    ) -> None:
        self._stream, self._context, self._make_decoder = stream, context, make_decoder
        self._tap, self._policy = tap, policy
        self._decoder = make_decoder(stream, context)
        rate = fraction(stream.average_rate or stream.guessed_rate) or 25
        self._calm_frames = round(_CALM_S * min(rate, 60)) if context.live else 0
        self._may_skip = may_skip and not tap.stream.reorder_depth
        self._damaged_until: int | None = None  # the number of a frame
        self._number = 0
        self._key_frame: Frame | None = None  # the last one, while nothing after it has been decoded
        self._skipped: list[av.Packet] = []

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        if packet is not None:
            self._tap.expect(coded := self._tap.send(packet))
            if self._key_frame and self._skips(coded.heading):
                self._skipped.append(packet)
                del self._skipped[_MOST_SKIPPED + 1 :]
                yield self._described(Decoded(self._key_frame, packet.pts))
                return
            self._catch_up(coded.heading)
        elif self._skipped:
            return
        yield from map(self._described, self._decoder.decode(packet))

    def _skips(self, heading: Heading) -> bool:
        if len(self._skipped) > _MOST_SKIPPED:
            return not heading.splice
        return not (heading.key or heading.suspect or self._context.viewers or self._context.pixel_users)

    def _catch_up(self, heading: Heading) -> None:
        skipped, self._skipped, self._key_frame = self._skipped, [], None
        if skipped and heading.splice:
            reopened = _Reopened(self._stream, self._tap.stream, heading)
            self._decoder = self._make_decoder(reopened, self._context)
            return
        for packet in skipped:
            for _ in self._decoder.decode(packet):
                pass

    def _described(self, decoded: Decoded) -> Decoded:
        frame, policy, tap = decoded.frame, self._policy, self._tap
        own = None if _is_made_up(frame) else tap.claim(decoded.pts)
        if frame.loss_mask is not None:
            self._damaged_until = self._number + self._calm_frames
        elif own and frame.pixels != "stale":
            policy.see(frame, own.order, own.heading.key)
            # A repair lives on in the pictures that are predicted from it.
            if own.heading.splice and self._number >= (self._damaged_until or 0):
                self._damaged_until = None
        noisy, damaged = policy.restores, self._damaged_until is not None
        all_keep = all(output.keeps for output in tap.outputs)
        copied = not self._context.pixel_users and (all_keep or not (noisy or damaged or tap.obstacle))
        frame = frame.replace(
            original=tap.original(frame, own, noisy=noisy, damaged=damaged),
            copied=copied,
            gain_db=policy.gain_db,
        )
        # By the second key frame, an output that can't copy has said so.
        at_rest = self._number and not tap.inside and (all_keep or not policy.needs_every_frame)
        if self._may_skip and copied and own and own.heading.splice and at_rest:
            self._key_frame = _stale(frame)
        self._number += 1
        return decoded._replace(frame=frame)


class FirstPictureDecoder:
    """For a file whose pixels nobody needs. Its first picture stands in for all, with its traits."""

    def __init__(self, stream: Any, context: Context, tap: Tap) -> None:
        self._decoder: PlainDecoder | None = PlainDecoder(stream, context)
        self._tap, self._context = tap, context
        self._first: Decoded | None = None
        self._unshown: list[tuple[int, int, Coded]] = []  # a heap, in display order

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        if packet is not None:
            self._tap.expect(coded := self._tap.send(packet))
            if not (packet.is_discard or coded.heading.second_field):
                heapq.heappush(self._unshown, (self._place(coded), coded.order, coded))
        if self._decoder and (first := next(self._decoder.decode(packet), None)):
            own, self._decoder = self._tap.claim(first.pts), None
            self._first = first._replace(frame=_stale(first.frame))
            start = (self._place(own), own.order) if own else (0, 0)
            self._unshown = sorted(each for each in self._unshown if each[:2] > start)
            yield self._described(first, own)
        held = _DEEPEST_REORDERING if packet is not None and self._tap.stream.reorder_depth else 0
        while self._first and len(self._unshown) > held:
            own = heapq.heappop(self._unshown)[-1]
            yield self._described(Decoded(self._first.frame, own.packet.pts), own)

    def _place(self, coded: Coded) -> int:
        return (coded.packet.pts or 0) if self._tap.stream.reorder_depth else 0

    def _described(self, decoded: Decoded, own: Coded | None) -> Decoded:
        original = self._tap.original(decoded.frame, own, noisy=False, damaged=False)
        return decoded._replace(frame=decoded.frame.replace(original=original, copied=True))


class _Reopened:
    """A stream with a decoder of its own, which knows the parameter sets of the key frame that is next."""

    def __init__(self, stream: Any, coded: CodedStream, heading: Heading) -> None:
        self._stream = stream
        # Not a stream's own: that is part of a reference cycle, and would keep its pictures for long.
        self.codec_context = av.CodecContext.create(coded.codec, "r")
        for name in _STATED:
            setattr(self.codec_context, name, getattr(coded.template.codec_context, name))
        if not coded.length_size:
            self.codec_context.extradata = units.join(heading.parameter_sets, 0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _is_made_up(frame: Frame) -> bool:
    return frame.loss_mask is not None and frame.picture_type is None


def _stale(key_frame: Frame) -> Frame:
    return key_frame.replace(
        pixels="stale", picture_type=None, quantisers=None, motion_vectors=None, discontinuity=False
    )
