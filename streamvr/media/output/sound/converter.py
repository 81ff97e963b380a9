"""Sound of any format in, and one encoder's packets out, in step with their timestamps."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from streamvr.media.base.programme import Carried
from streamvr.media.base.pyav import free_used_filters
from streamvr.media.output.muxing.tally import Lost
from streamvr.media.output.sound.channels import mixable
from streamvr.media.output.sound.format import SoundFormat, decoder_for
from streamvr.node import Context

_SLACK_S = 0.1  # a camera's timestamps jitter, while its sound is continuous
_LONGEST_SILENCE_S = 2  # a longer gap stays a gap in the timestamps
_PRIMING_PACKETS = 3  # a decoder may give nothing for its first


class SoundConverter:
    """`primes` keeps the packets that an encoder puts before the first sample, for a file that hides them."""

    def __init__(self, encoder: Any, context: Context, *, primes: bool) -> None:
        self._encoder, self._context, self._primes = encoder, context, primes
        self._format: SoundFormat | None = None
        self._decoder: Any = None
        self._decoded = 0
        self._resampler: av.AudioResampler | None = None
        self._resamples: object = None
        self._first = self._next = 0  # in the encoder's samples
        self._started = self._has_positions = False

    def convert(self, item: Carried, format: SoundFormat, origin: Fraction) -> Iterator[av.Packet]:
        if format != self._format:
            yield from self._drain()
            self._decoder, self._format, self._decoded = decoder_for(item.track, format), format, 0
        self._decoded += 1
        # A decoder that trims samples moves their time in units of its own rate.
        tick = Fraction(1, self._decoder.sample_rate or self._encoder.sample_rate)
        try:
            blocks = self._decoder.decode(item.timed(origin, tick))
        except av.FFmpegError:
            raise Lost("can't be decoded") from None
        if not blocks and self._decoded > _PRIMING_PACKETS and item.time >= origin:
            raise Lost("can't be decoded")
        # MPEG-TS stamps the first of a run of packets. FFmpeg guesses the rest, from the rate at the start.
        guessed = self._has_positions and item.packet.pos is None
        self._has_positions |= item.packet.pos is not None
        if blocks and not (guessed and self._started):
            stamp = item.time - origin if blocks[0].pts is None else blocks[0].pts * tick
            yield from self._move_to(round(stamp * self._encoder.sample_rate))
        for block in blocks:
            yield from self._add(block)

    def flush(self) -> Iterator[av.Packet]:
        yield from self._drain()
        if self._started:
            yield from self._encode(None)

    def _move_to(self, due: int) -> Iterator[av.Packet]:
        """Most players ignore a sound's timestamps, so a gap is filled and an overlap left out."""
        encoder = self._encoder
        gap_s = (due - self._next) / encoder.sample_rate
        if not self._started:
            self._started, self._first, self._next = True, due, due
        elif gap_s > _LONGEST_SILENCE_S:
            self._next = due
        elif gap_s > _SLACK_S:
            silence = av.AudioFrame(encoder.format, encoder.layout, due - self._next)
            silence.sample_rate = encoder.sample_rate
            for plane in silence.planes:
                plane.update((b"\x80" if encoder.format.bits == 8 else b"\0") * plane.buffer_size)
            yield from self._encode(silence)
        elif gap_s < -_SLACK_S:
            raise Lost("overlap the sound before them")

    def _add(self, block: av.AudioFrame) -> Iterator[av.Packet]:
        encoder = self._encoder
        # The encoder's own resampler fails when the sound changes, as it does between programmes.
        if (kind := (block.format.name, block.layout.name, block.sample_rate)) != self._resamples:
            yield from self._resampled(None)
            free_used_filters()
            self._resampler = av.AudioResampler(encoder.format, encoder.layout, encoder.sample_rate)
            self._resamples = kind
            if (given := block.layout.nb_channels) > encoder.channels:
                self._context.notice(f"{given} channels of sound are mixed down to {encoder.layout.name}")
            elif 2 < given < encoder.channels:
                self._context.notice(f"{given} channels of sound are spread over {encoder.layout.name}")
        block.pts, block.time_base = None, Fraction(1, block.sample_rate)
        yield from self._resampled(mixable(block))

    def _drain(self) -> Iterator[av.Packet]:
        try:
            blocks = self._decoder.decode(None) if self._decoder else []
        except av.FFmpegError:
            blocks = []
        for block in blocks:
            yield from self._add(block)
        yield from self._resampled(None)
        self._resampler = self._resamples = None

    def _resampled(self, block: av.AudioFrame | None) -> Iterator[av.Packet]:
        for resampled in filter(None, self._resampler.resample(block) if self._resampler else ()):
            yield from self._encode(resampled)

    def _encode(self, block: av.AudioFrame | None) -> Iterator[av.Packet]:
        if block:
            block.pts, block.time_base = self._next, Fraction(1, self._encoder.sample_rate)
            self._next += block.samples
        for packet in self._encoder.encode(block):
            if self._primes or packet.pts >= self._first:
                yield packet
