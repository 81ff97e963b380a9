"""One sound track of an output. Each packet is copied if the track can hold it, and converted if not."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import av

from streamvr.media.base.programme import Carried, Track
from streamvr.media.base.pyav import copy_of
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.probe import PacketProbe, starts_with, takes_track
from streamvr.media.output.muxing.tally import Lost
from streamvr.media.output.sound.channels import layout_for
from streamvr.media.output.sound.converter import SoundConverter
from streamvr.media.output.sound.format import (
    SoundFormat,
    assumed_format,
    format_of,
    stated_format,
    template_for,
    without_adts,
)
from streamvr.node import Context

_BITS_PER_CHANNEL = 96_000
_USUAL_RATE = 48_000
_ENCODERS = {"opus": "libopus", "mp3": "libmp3lame"}


class Unfit(Lost):
    """The sound has changed, and can't be made into what this track holds. A new track would hold it."""


class SoundWriter:
    """`streaming` says that the header is written first and can't be mended later."""

    def __init__(
        self, output: Any, container: Container, track: Track, context: Context, *, streaming: bool
    ) -> None:
        self._container, self._context = container, context
        self._source, self._arriving = track, stated_format(track)
        self._converter: SoundConverter | None = None
        self._held: SoundFormat | None = None  # None where the track is an encoder's own
        self._probe: PacketProbe | None = None
        held = self._arriving
        if held.adts and streaming and not container.is_transport_stream:
            held = assumed_format(track) or held
        template = template_for(track, held)
        if _can_copy(output, container, template, held, streaming):
            self.stream = output.add_stream_from_template(template, opaque=True)
            self._held = held
            if _is_parsed(container, held):
                self._probe = PacketProbe(container, template)
            return
        assert container.sound
        why = f"{container.muxer} can't hold this {track.codec} sound"
        if not track.is_described:
            why = f"the rate and channels of {track.name} are not stated"
        context.notice(f"{why}, so it is converted to {container.sound}")
        given = template.codec_context
        # What a muxer and an encoder agree on differs between versions: ADTS has no 7.1 in FFmpeg 9.
        layouts = layout_for(container.sound, given.layout), av.AudioLayout("5.1"), av.AudioLayout("stereo")
        ways = [partial(_add_encoded, container.sound, given.sample_rate, layout) for layout in layouts]
        self.stream = next((way for way in ways[:-1] if starts_with(container, way)), ways[-1])(output)
        self._converter = SoundConverter(self.stream.codec_context, context, primes=not streaming)

    def packets(self, item: Carried | None, origin: Fraction) -> Iterator[av.Packet]:
        if item is None and self._probe:
            self._probe.close()
        try:
            for packet in self._converted(None, origin) if item is None else self._packets(item, origin):
                packet.stream = self.stream
                yield packet
        except (av.FFmpegError, ValueError):
            raise Lost("can't be converted") from None

    def _packets(self, item: Carried, origin: Fraction) -> Iterator[av.Packet]:
        if item.track is not self._source:
            self._source, self._arriving = item.track, stated_format(item.track)
        self._arriving = arriving = format_of(item.packet, self._arriving)
        held = self._held
        if held and held.adts and arriving.adts and (not held.config or self._container.is_transport_stream):
            self._held = held = arriving
        if held not in (arriving, replace(arriving, adts=False)):
            yield from self._converted(item, origin)
            return
        if self._probe and not self._probe.takes(item.packet):
            raise Lost("are too damaged to be stored")
        yield from self._converted(None, origin)
        packet = item.timed(origin)
        yield packet if held == arriving else copy_of(packet, without_adts(packet))

    def _converted(self, item: Carried | None, origin: Fraction) -> Iterator[av.Packet]:
        if item:
            self._converter = self._converter or self._converter_to_held_format()
            packets = self._converter.convert(item, self._arriving, origin)
        else:
            packets = self._converter.flush() if self._converter else iter(())
            self._converter = None
        for packet in packets:
            yield copy_of(packet, self._held.framed(bytes(packet))) if self._held else packet

    def _converter_to_held_format(self) -> SoundConverter:
        held, stated = self._held, self.stream.codec_context
        assert held
        unfit = Unfit(f"are {self._arriving.codec} of another kind than the {held.codec} before them")
        if held.config and held.codec not in ("aac", "opus"):  # only their own encoder's packets match it
            raise unfit
        try:
            encoder: Any = av.CodecContext.create(_ENCODERS.get(held.codec, held.codec), "w")
            _configure(encoder, held.aac_rate or stated.sample_rate, held.aac_layout or stated.layout)
            encoder.open()
        except (av.FFmpegError, ValueError):
            raise unfit from None
        if held.codec == "aac":
            config = bytes(encoder.extradata)[:2]
            if held.config and held.config[:2] != config:
                raise unfit
            self._held = SoundFormat("aac", held.config or config, adts=held.adts)
        self._context.notice(f"the sound's format changes; it is converted to that of the first {held.codec}")
        return SoundConverter(encoder, self._context, primes=False)


def _is_parsed(container: Container, format: SoundFormat) -> bool:
    """MP4 describes AC-3 from its packets, and gives up the whole file over a damaged one."""
    return container.is_mp4 and format.codec in ("ac3", "eac3")


def _can_copy(output: Any, container: Container, template: Any, format: SoundFormat, streaming: bool) -> bool:
    sound = template.codec_context
    header_from_packets = format.adts or _is_parsed(container, format)
    if header_from_packets and streaming and not container.is_transport_stream:
        return False
    return bool(sound.sample_rate and sound.channels) and takes_track(output, container, template)


def _add_encoded(encoder: str, rate: int, layout: av.AudioLayout, output: Any) -> Any:
    rates = av.Codec(encoder, "w").audio_rates
    stream = output.add_stream(encoder)
    _configure(stream.codec_context, rate if rate and (not rates or rate in rates) else _USUAL_RATE, layout)
    return stream


def _configure(encoder: Any, rate: int, layout: av.AudioLayout) -> None:
    encoder.sample_rate, encoder.layout, encoder.time_base = rate, layout, Fraction(1, rate)
    encoder.format = encoder.codec.audio_formats[0]
    encoder.bit_rate = layout.nb_channels * min(_BITS_PER_CHANNEL, 4 * rate)
    encoder.thread_count = 1
