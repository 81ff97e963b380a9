"""What a sound track really holds. Its description may be incomplete, wrong, or out of date."""

from dataclasses import dataclass, replace
from typing import Any

import av

from streamvr.media.base.programme import Track
from streamvr.media.base.pyav import detached, limit_padding, settled

_AAC_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_AAC_LAYOUTS = (None, "mono", "stereo", "3.0", "4.0", "5.0", "5.1", "7.1")
_AAC_LC = 2
_ADTS_BYTES = 7
_SELF_DESCRIBING = ("mp2", "mp3", "ac3", "eac3", "dts", "aac_latm")  # each packet has a header


@dataclass(frozen=True)
class SoundFormat:
    """Equal for packets that can follow each other in one track."""

    codec: str
    config: bytes = b""  # what the decoder must be told first
    shape: tuple[int, int] | None = None  # rate and channels, where nothing else states them
    adts: bool = False  # AAC with its config in front of each packet

    @property
    def aac_rate(self) -> int | None:
        """Without the doubling of HE-AAC."""
        index = int.from_bytes(self.config[:2]) >> 7 & 15
        valid = self.codec == "aac" and len(self.config) >= 2 and self.config[0] >> 3
        return _AAC_RATES[index] if valid and index < len(_AAC_RATES) else None

    @property
    def aac_layout(self) -> av.AudioLayout | None:
        name = self.aac_rate and _AAC_LAYOUTS[self.config[1] >> 3 & 7]
        return av.AudioLayout(name) if name else None

    def framed(self, payload: bytes) -> bytes:
        """An encoder's packet, as this format stores it."""
        if not self.adts:
            return payload
        config, size = int.from_bytes(self.config), len(payload) + _ADTS_BYTES
        header = 0xFFF1 << 40 | (config >> 11) - 1 << 38 | (config >> 7 & 15) << 34 | (config >> 3 & 7) << 30
        return (header | size << 13 | 0x1FFC).to_bytes(_ADTS_BYTES) + payload


def stated_format(track: Track) -> SoundFormat:
    codec = track.template.codec_context
    config = bytes(codec.extradata or b"")
    if track.codec in _SELF_DESCRIBING:
        return SoundFormat(track.codec)
    if track.codec != "aac":
        return SoundFormat(track.codec, config, (codec.sample_rate, codec.channels))
    stated, clock = SoundFormat("aac", config), track.rtp_clock
    if clock in _AAC_RATES and stated.aac_rate not in (clock, clock // 2):  # cameras omit it, or make it up
        return _plain_aac(clock, 2 if codec.channels == 2 and not config else 1)
    return replace(stated, adts=not config)


def assumed_format(track: Track) -> SoundFormat | None:
    """Of ADTS sound without its headers, for a track that is described before its first packet."""
    codec = track.template.codec_context
    is_plain = codec.profile == "LC" and codec.sample_rate in _AAC_RATES and codec.channels in range(1, 7)
    return _plain_aac(codec.sample_rate, codec.channels) if is_plain else None


def _plain_aac(rate: int, channels: int) -> SoundFormat:
    return SoundFormat("aac", (_AAC_LC << 11 | _AAC_RATES.index(rate) << 7 | channels << 3).to_bytes(2))


def format_of(packet: av.Packet, before: SoundFormat) -> SoundFormat:
    """A broadcast may change its channels, and even its codec, from one packet to the next."""
    if packet.has_sidedata("new_extradata"):
        before = replace(before, config=bytes(packet.get_sidedata("new_extradata")), adts=False)
    if packet.size < _ADTS_BYTES or not (before.codec == "aac" or before.codec in _SELF_DESCRIBING):
        return before
    head = int.from_bytes(memoryview(packet)[:_ADTS_BYTES])
    if head >> 40 & 0xFFF6 == 0xFFF0 and head >> 13 & 0x1FFF == packet.size:
        fields = (head >> 38 & 3) + 1 << 11 | (head >> 34 & 15) << 7 | (head >> 30 & 7) << 3
        return SoundFormat("aac", fields.to_bytes(2), adts=True)
    if before.codec == "aac" and not before.adts:
        return before
    if head >> 40 == 0x0B77 and before.codec not in ("ac3", "eac3"):
        return SoundFormat("eac3" if head >> 11 & 31 > 10 else "ac3")
    if head >> 45 == 0x7FF and (layer := head >> 41 & 3) in (1, 2) and before.codec not in ("mp2", "mp3"):
        return SoundFormat("mp3" if layer == 1 else "mp2")
    return before


def without_adts(packet: av.Packet) -> bytes:
    data = bytes(packet)
    has_checksum = len(data) > 1 and not data[1] & 1
    return data[_ADTS_BYTES + 2 * has_checksum :]


def template_for(track: Track, format: SoundFormat) -> Any:
    """The track's template, with its description put right."""
    template = detached(track.template)
    codec = template.codec_context
    if format.config and format.config != bytes(codec.extradata or b""):
        codec.extradata, codec.sample_rate = format.config, format.aac_rate or codec.sample_rate
        codec.layout = format.aac_layout or codec.layout
    limit_padding(codec)
    return settled(template) if codec.sample_rate and codec.channels else template


def decoder_for(track: Track, format: SoundFormat) -> Any:
    if format.codec != track.codec or format.adts:
        return av.CodecContext.create(format.codec, "r")
    return template_for(track, format).codec_context
