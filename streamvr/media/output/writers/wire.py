"""An output container whose packets go to the publishing process, with their timestamps as they are."""

import contextlib
import io
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import av

from streamvr.errors import MediaError
from streamvr.media.base.location import Location
from streamvr.media.base.pyav import fraction
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.probe import Pipe, alike, sends_picture, stand_in
from streamvr.media.output.records import record_of, sized


class Wire:
    """Its tracks are those of a stand-in, so what the server's container can't hold fails before any call."""

    def __init__(self, container: Container, send: Callable[[bytes], None], location: Location) -> None:
        self._container, self._send, self._location = container, send, location
        self._tracks = stand_in(container, Pipe(), readable=True)
        self._opening: list[Any] | None = []  # the packets up to the first picture

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tracks, name)

    def start_encoding(self) -> None:
        try:
            self._tracks.start_encoding()
        except av.FFmpegError:
            raise self._refused() from None

    def mux(self, packets: av.Packet | Iterable[av.Packet]) -> None:
        for packet in [packets] if isinstance(packets, av.Packet) else packets:
            if self._opening is None:
                self._send(record_of(packet, packet.stream_index))
                continue
            self._opening.append(packet)
            if packet.stream.type == "video":
                self._describe(packet)
                # A muxer makes room for negative times by its first packet.
                for each in sorted(self._opening, key=lambda each: each.dts * _tick(each)):
                    self._send(record_of(each, each.stream_index))
                self._opening = None

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError):  # some muxers object to having had no packets
            self._tracks.close()

    def _describe(self, picture: Any) -> None:
        if not sends_picture(self._container, picture):
            raise self._refused()
        file = io.BytesIO()
        try:
            with av.open(file, "w", "nut") as description:
                description.metadata.update(self._tracks.metadata)
                for stream in self._tracks.streams:
                    description.add_stream_from_template(stream, opaque=True).metadata.update(stream.metadata)
                description.mux(alike(picture, description.streams[picture.stream_index]))
        except (av.FFmpegError, ValueError):
            raise self._refused() from None
        self._send(sized(file.getvalue()))

    def _refused(self) -> MediaError:
        codec = self._tracks.streams.video[0].codec_context.codec.canonical_name
        return MediaError(
            f"{self._location.shown}: this {codec} video can't be sent as {self._container.muxer}; "
            "choose another codec or format"
        )


def _tick(packet: Any) -> Fraction:
    return fraction(packet.time_base) or Fraction(1)
