"""One video track of a container. It packs each packet as the track's header promises."""

from fractions import Fraction
from typing import Any

import av

from streamvr.errors import MediaError
from streamvr.media.base.pyav import copy_of, fraction
from streamvr.media.copying.headers import has_units
from streamvr.media.output.containers import Container
from streamvr.media.output.packets import Format, Packet, Sets
from streamvr.media.output.video.framing import described_by, joined, mp4_record, units_of
from streamvr.media.output.video.times import in_ticks
from streamvr.node import Context

_PLAYED_IN_MP4 = ("h264", "hevc", "av1", "vp9")
_HIGH_444 = 244  # the profile of lossless H.264


class VideoTrack:
    """`streaming` says that the header is written first and can't be mended later."""

    def __init__(
        self, output: Any, container: Container, context: Context, format: Format, track: int, streaming: bool
    ) -> None:
        self._container, self._context, self._streaming = container, context, streaming
        self._first = self._format = format
        self._codec = codec = format.codec
        try:
            self.stream = output.add_stream_from_template(format.templates[track], opaque=True)
        except ValueError:
            raise MediaError(f"{container.muxer} can't hold {codec} video") from None
        parameters = self.stream.codec_context
        if container.fixed_rate:
            self.stream.time_base = 1 / format.rate
        in_band = container.is_in_band
        self._length_size, self._sets = described_by(codec, parameters.extradata)
        sets = format.sets if track == 0 else self._sets
        if sets and (in_band or set(sets) != set(self._sets) or (container.is_mp4 and not self._length_size)):
            # Given start codes, the muxer would strip HEVC of the parameter sets among its pictures.
            parameters.extradata = mp4_record(self.stream, sets) if container.is_mp4 else joined(sets, 0)
            self._length_size, self._sets = 4 * container.is_mp4, sets
        # Two HEVC encoders give their sets the same numbers, so a player that seeks back must be told again.
        self._repeats = in_band or (format.may_change and codec == "hevc" and not container.is_mp4)
        self._spliced = False  # the next packet follows another encoder's
        self._last_dts: int | None = None
        if container.is_mp4:
            if codec == "hevc":
                parameters.codec_tag = "hvc1"  # the only tag that Apple's players open
            self._warn_of_players(format)

    def takes(self, format: Format) -> bool:
        if (format.codec, format.size) != (self._codec, self._first.size):
            return False
        return not (self._container.is_mp4 and self._streaming) or set(format.sets) <= set(self._sets)

    def change(self, format: Format) -> None:
        if format.codec != self._codec:
            raise MediaError(
                f"the video changes from {self._codec} to {format.codec}, which a copy can't hold"
            )
        self._spliced = True
        self._format = format

    def packed(self, packet: Packet, origin: Fraction) -> av.Packet:
        data = self._framed(packet) if has_units(self._codec) else packet.data
        tick = fraction(self.stream.time_base) or Fraction(1)
        pts, dts = in_ticks(packet.time - origin, tick), in_ticks(packet.dts - origin, tick)
        # Where a reordered stream takes over, its first packets are due before the last one written.
        self._last_dts = dts = dts if self._last_dts is None else max(dts, self._last_dts + 1)
        data.stream, data.time_base = self.stream, tick
        data.pts, data.dts, data.duration = max(pts, dts), dts, max(in_ticks(packet.duration, tick), 1)
        return data

    def _framed(self, packet: Packet) -> av.Packet:
        is_foreign = not set(packet.sets) <= set(self._sets)
        record = self._sample_entry(packet.sets) if is_foreign and self._container.is_mp4 else None
        self._repeats |= is_foreign or (self._spliced and not self._container.is_mp4)
        states_sets, spliced, self._spliced = self._repeats and packet.key, self._spliced, False
        given = self._format.length_size
        if given == self._length_size and not (states_sets or spliced or record):
            return packet.data
        parts = units_of(packet, self._codec, given, states_sets=states_sets, spliced=spliced)
        return copy_of(packet.data, joined(parts, self._length_size), extradata=record)

    def _sample_entry(self, sets: Sets) -> bytes | None:
        """The muxer writes one for each header that it is given. Some players read only the first."""
        if self._streaming:
            self._context.notice(
                "the video's parameter sets change in mid-stream, which phones and Apple's players may not "
                "follow in a fragmented MP4; Matroska or MPEG-TS suits that"
            )
            return None
        self._length_size, self._sets = 4, sets
        return mp4_record(self._format.templates[0], sets)

    def _warn_of_players(self, format: Format) -> None:
        picture = format.parameters.format
        if self._codec not in _PLAYED_IN_MP4:
            what = f"{self._codec} video"
        elif picture and "420" not in picture.name and picture.name not in ("nv12", "p010le"):
            sampling = "4:4:4" if picture.chroma_width(2) == 2 else "4:2:2"
            what = f"{'grey' if len(picture.components) < 3 else sampling} video"
        elif self._codec == "h264" and picture and picture.components[0].bits > 8:
            what = "H.264 of more than 8 bits"
        elif self._codec == "h264" and format.sets and format.sets[0][1] == _HIGH_444:
            what = "lossless H.264"
        else:
            return
        self._context.notice(
            f"many phones and browsers don't play {what}; "
            f"--codec h264 --set {self._context.name}.pixel_format=yuv420p plays everywhere"
        )
