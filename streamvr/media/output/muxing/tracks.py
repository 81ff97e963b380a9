"""Writing sound and subtitles: copied where the container holds them, and converted where it does not."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Protocol

import av
from av.stream import Disposition

from streamvr.media.base.programme import Carried, Track
from streamvr.media.base.pyav import detached
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.probe import takes_track
from streamvr.media.output.muxing.tally import Lost
from streamvr.media.output.sound.track import SoundWriter
from streamvr.node import Context

_MILLISECOND = Fraction(1, 1000)


class TrackWriter(Protocol):
    stream: Any

    def packets(self, item: Carried | None, origin: Fraction) -> Iterator[av.Packet]:
        """None ends the track. Raises `Lost` for an item that can't be written."""


def track_writer(
    output: Any, container: Container, track: Track, context: Context, *, streaming: bool
) -> TrackWriter | None:
    """`streaming` says that the header is written first and can't be mended later."""
    kind = "sound" if track.kind == "audio" else "subtitles"
    writer: TrackWriter
    if track.kind == "audio" and container.sound:
        writer = SoundWriter(output, container, track, context, streaming=streaming)
    elif track.kind == "subtitle" and takes_track(output, container, track.template):
        writer = _Copy(output, track)
    elif track.kind == "subtitle" and container.subtitles and track.template.codec_context.codec.text_sub:
        context.notice(
            f"{container.muxer} can't hold {track.codec} subtitles, so they become {container.subtitles}"
        )
        writer = _Subtitles(output, track, container.subtitles)
    else:
        context.notice(f"{container.muxer} can't hold {track.codec} {kind}, so that track is left out")
        return None
    writer.stream.metadata.update(track.tags)
    writer.stream.disposition = Disposition(track.disposition)
    return writer


class _Copy:
    def __init__(self, output: Any, track: Track) -> None:
        self.stream = output.add_stream_from_template(track.template, opaque=True)

    def packets(self, item: Carried | None, origin: Fraction) -> Iterator[av.Packet]:
        if item:
            packet = item.timed(origin)
            packet.stream = self.stream
            yield packet


class _Subtitles:
    def __init__(self, output: Any, track: Track, encoder: str) -> None:
        self._decoder = detached(track.template).codec_context
        self._decoder.open()
        self.stream = output.add_stream(encoder, time_base=_MILLISECOND)
        self.stream.codec_context.subtitle_header = self._decoder.subtitle_header

    def packets(self, item: Carried | None, origin: Fraction) -> Iterator[av.Packet]:
        if item is None:
            return
        timed = item.timed(origin, _MILLISECOND)
        try:
            cue = self._decoder.decode2(timed)
            packet = self.stream.codec_context.encode_subtitle(cue) if cue else None
        except av.FFmpegError:
            raise Lost("can't be decoded") from None
        if packet is not None and packet.size:
            packet.pts, packet.dts, packet.duration = timed.pts, timed.dts, timed.duration
            packet.time_base, packet.stream = _MILLISECOND, self.stream
            yield packet
