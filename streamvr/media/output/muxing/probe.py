"""Trying a muxer in memory. What it refuses there ends no run, and what it drops can be seen."""

import contextlib
import io
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import av

from streamvr.media.base.pyav import copy_of
from streamvr.media.output.containers import Container

# The muxer would ask its connection for the size. FFmpeg calls its packing of VP9 and AV1 experimental.
_RTP = {"packetsize": "1400", "strict": "experimental", "rtpflags": "skip_rtcp"}
_BOUND = ("pcm_bluray", "pcm_dvd", "wma", "adpcm_g726")  # these need what only their own container states


def stand_in(container: Container, file: Any, *, readable: bool = False) -> Any:
    """An output that takes what this container takes, but writes one file and opens no connection.

    RTP has one track, and can't be read back. For that NUT stands in, which adds as little to the packets.
    """
    muxer = "mpegts" if container.is_transport_stream else container.muxer
    if muxer == "rtsp":
        muxer = "nut" if readable else "rtp"
    return av.open(file, "w", muxer, container_options=dict(_RTP) if muxer == "rtp" else {})


def alike(packet: Any, stream: Any) -> av.Packet:
    """A copy, as the first packet of a stand-in's track."""
    copy = copy_of(packet)
    copy.stream, copy.time_base = stream, Fraction(1)
    copy.pts = copy.dts = copy.duration = 0
    return copy


def sends_picture(container: Container, packet: Any) -> bool:
    """RTP refuses most codecs, and drops without an error a JPEG that it can't describe."""
    pipe = Pipe()
    try:
        with stand_in(container, pipe) as trial:
            stream = trial.add_stream_from_template(packet.stream, opaque=True)
            trial.start_encoding()
            pipe.size = 0
            trial.mux(alike(packet, stream))
    except (av.FFmpegError, ValueError):
        return False
    return pipe.size > 0


def takes_track(output: Any, container: Container, template: Any) -> bool:
    """Whether sound or subtitles can be copied: players know the codec here, and the muxer agrees."""
    codec = template.codec_context.codec
    if container.copies is None:
        if codec.name not in output.supported_codecs or codec.canonical_name.startswith(_BOUND):
            return False
    elif codec.canonical_name not in container.copies:
        return False
    return starts_with(container, lambda trial: trial.add_stream_from_template(template, opaque=True))


def starts_with(container: Container, add_track: Callable[[Any], object]) -> bool:
    trial = stand_in(container, io.BytesIO())
    try:
        add_track(trial)
        trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    finally:
        with contextlib.suppress(av.FFmpegError):  # some muxers object to a track without packets
            trial.close()
    return True


class PacketProbe:
    """Tries a track's packets first. The real muxer holds them back, and would fail at a later picture."""

    def __init__(self, container: Container, template: Any) -> None:
        self._output = stand_in(container, _Nowhere())
        self._stream = self._output.add_stream_from_template(template, opaque=True)
        self._count = 0

    def takes(self, packet: av.Packet) -> bool:
        self._count += 1
        packet = alike(packet, self._stream)
        packet.pts = packet.dts = self._count
        try:
            self._output.mux(packet)
        except av.FFmpegError:
            return False
        return True

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError):
            self._output.close()


class Pipe:
    """Like a connection, it can't seek. It only counts what it is given."""

    size = 0

    def write(self, data: bytes) -> int:
        self.size += len(data)
        return len(data)


class _Nowhere(io.BytesIO):
    def write(self, data: Any) -> int:
        self.seek(len(data), io.SEEK_CUR)
        return len(data)
