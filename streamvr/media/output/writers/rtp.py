"""Pictures and sound as RTP payloads, and their descriptions in SDP."""

import base64
import dataclasses
import struct
from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import av

from streamvr.media.base.programme import Carried, Programme
from streamvr.media.base.pyav import fraction
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.auxiliary import AuxiliaryWriter
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.node import Context

VIDEO, SOUND = 0, 1
_PACKET_BYTES = 1400  # leaves room for a tunnel's headers
_PAYLOAD_BYTES = _PACKET_BYTES - 12
_G711 = {"pcm_mulaw": ("PCMU", 0), "pcm_alaw": ("PCMA", 8)}
_CONTAINER = Container("rtsp", (), copies=frozenset({"aac", *_G711}), sound="aac")
_H264_SETS, _HEVC_SETS = (7, 8), {32: "vps", 33: "sps", 34: "pps"}


class Format(NamedTuple):
    """What a player must be told of a track."""

    codec: str
    payload_type: int
    clock: int
    lines: tuple[str, ...]  # of SDP
    reorders: bool = False  # it has had B-frames


class Unit(NamedTuple):
    """One picture, or one packet of sound."""

    track: int
    time: float
    key: bool
    payloads: list[tuple[int, bytes]]  # each with its marker bit, as 0x80 or 0

    @property
    def size(self) -> int:
        return sum(len(payload) for _, payload in self.payloads)


def picture(codec: str, parts: list[bytes], time: float, key: bool) -> Unit:
    """By RFC 6184 and RFC 7798. FFmpeg's muxer aggregates small units, which go2rtc can't read in HEVC."""
    payloads = [payload for unit in parts for payload in _fragments(codec, unit)]
    marked = [(0x80 * (number == len(payloads)), each) for number, each in enumerate(payloads, start=1)]
    return Unit(VIDEO, time, key, marked)


def _fragments(codec: str, unit: bytes) -> list[bytes]:
    if len(unit) <= _PAYLOAD_BYTES:
        return [unit]
    if codec == "h264":
        header, kind, body = bytes([unit[0] & 0xE0 | 28]), unit[0] & 31, unit[1:]
    else:
        header, kind, body = bytes([unit[0] & 0x81 | 49 << 1, unit[1]]), unit[0] >> 1 & 63, unit[2:]
    step = _PAYLOAD_BYTES - len(header) - 1
    return [
        header + bytes([(at == 0) << 7 | (at + step >= len(body)) << 6 | kind]) + body[at : at + step]
        for at in range(0, len(body), step)
    ]


def video_format(codec: str, key_frame: list[bytes], rate: Fraction) -> Format:
    if codec == "h264":
        sets = [unit for unit in key_frame if unit[0] & 31 in _H264_SETS]
        name, parameters = "H264", ["packetization-mode=1"]
        if sets:
            parameters += [f"profile-level-id={sets[0][1:4].hex()}", f"sprop-parameter-sets={_base64(sets)}"]
    else:
        kinds = {word: [unit for unit in key_frame if unit[0] >> 1 == n] for n, word in _HEVC_SETS.items()}
        name, parameters = "H265", [f"sprop-{word}={_base64(sets)}" for word, sets in kinds.items() if sets]
    lines = _lines("video", 96, f"{name}/90000", parameters)
    return Format(codec, 96, 90_000, (*lines, f"a=framerate:{float(rate):.5g}"))


class RtpSound:
    """A source's first sound track, from whenever it has one. It is copied, or else converted to AAC."""

    def __init__(self, context: Context) -> None:
        self.format: Format | None = None
        self._context, self._muxer = context, _Muxer()
        self._items: deque[Programme | Carried] = deque()
        self._bypass = Bypass(self._items)
        self._auxiliary: AuxiliaryWriter | None = None
        self._track: int | None = None

    def put(self, item: Programme | Carried) -> None:
        if isinstance(item, Programme):
            self._track = next((index for index, track in item.tracks.items() if track.kind == "audio"), None)
            if self._track is not None:
                self._items.append(dataclasses.replace(item, tracks={self._track: item.tracks[self._track]}))
        elif isinstance(item, Carried) and item.track.index == self._track:
            self._items.append(item)

    def units(self, before: Fraction) -> list[Unit]:
        if self._auxiliary.outgrown if self._auxiliary else self._items:
            self._start()
        if self._auxiliary:
            self._auxiliary.carry(before)
        return [
            Unit(SOUND, self._muxer.time_of(each), False, [_payload(each)]) for each in self._muxer.take()
        ]

    def close(self) -> None:
        self._muxer.close()

    def _start(self) -> None:
        self._muxer.close()
        self._muxer, self.format = _Muxer(), None
        self._auxiliary = AuxiliaryWriter(
            self._muxer,
            _CONTAINER,
            self._context,
            self._bypass,
            sound=True,
            origin=Fraction(0),
            streaming=True,
        )
        if self._muxer.streams.audio:
            self._auxiliary.start()
            self.format = _sound_format(self._muxer.streams.audio[0].codec_context)


class _Muxer:
    """A container for one track, whose packets are kept here and not sent."""

    def __init__(self) -> None:
        self._time: Fraction | None = None
        self._last_stamp: int | None = None
        self._file = _Packets()
        options = {"rtpflags": "skip_rtcp", "packetsize": str(_PACKET_BYTES)}
        self._container: Any = av.open(self._file, "w", "rtp", container_options=options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._container, name)

    def mux(self, packets: av.Packet | Iterable[av.Packet]) -> None:
        for packet in [packets] if isinstance(packets, av.Packet) else packets:
            if self._time is None:
                self._time = (packet.pts or 0) * (fraction(packet.time_base) or Fraction(0))
            self._container.mux(packet)

    def take(self) -> list[bytes]:
        packets, self._file.packets = self._file.packets, []
        return packets

    def time_of(self, packet: bytes) -> float:
        """For each packet in turn. The muxer's stamps start anywhere, and wrap round."""
        assert self._time is not None
        (stamp,) = struct.unpack_from(">I", packet, 4)
        if self._last_stamp is not None:
            ticks = (stamp - self._last_stamp + 2**31) % 2**32 - 2**31
            self._time += ticks * (fraction(self._container.streams[0].time_base) or Fraction(0))
        self._last_stamp = stamp
        return float(self._time)


class _Packets:
    """The muxer flushes after each packet, so each write is one."""

    def __init__(self) -> None:
        self.packets: list[bytes] = []

    def write(self, data: bytes) -> int:
        self.packets.append(bytes(data))
        return len(data)


def _payload(packet: bytes) -> tuple[int, bytes]:
    return packet[1] & 0x80, packet[12:]


def _sound_format(codec: Any) -> Format:
    """By RFC 3551 and RFC 3640."""
    name, rate, channels = codec.codec.canonical_name, codec.sample_rate, codec.channels
    if name in _G711:
        encoding, static_type = _G711[name]
        kind, parameters = static_type if (rate, channels) == (8000, 1) else 97, []
    else:
        encoding, kind = "MPEG4-GENERIC", 97
        parameters = ["streamtype=5", "profile-level-id=1", "mode=AAC-hbr", f"config={codec.extradata.hex()}"]
        parameters += ["sizelength=13", "indexlength=3", "indexdeltalength=3"]
    return Format(name, kind, rate, _lines("audio", kind, f"{encoding}/{rate}/{channels}", parameters))


def _lines(medium: str, kind: int, encoding: str, parameters: list[str]) -> tuple[str, ...]:
    lines = f"m={medium} 0 RTP/AVP {kind}", f"a=rtpmap:{kind} {encoding}"
    return (*lines, f"a=fmtp:{kind} {';'.join(parameters)}") if parameters else lines


def _base64(sets: list[bytes]) -> str:
    return ",".join(base64.b64encode(each).decode() for each in sets)
