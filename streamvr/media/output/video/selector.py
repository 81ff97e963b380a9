"""The video of one output: the input's own packets where that is better, and an encoder's elsewhere."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from streamvr.frame import Frame
from streamvr.media.base.filters import fine_time_base
from streamvr.media.base.pyav import fraction
from streamvr.media.copying.original import SPLICED, CodedStream, Original, with_data
from streamvr.media.output.containers import Container
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.adaptive_crf import Encoder, open_encoder
from streamvr.media.output.video.copier import Copier, add_copied_stream
from streamvr.media.output.video.copy_rules import obstacle
from streamvr.media.output.video.encoder_options import AMONG_OTHERS, SUSTAINED_PIXEL_RATE
from streamvr.media.output.video.framing import Framing, described_by
from streamvr.node import Context, log

# These are joined in mid-stream, or have no place for parameter sets.
_IN_BAND = ("mpegts", "rtp_mpegts", "hls", "rtsp", "flv", "avi", "h264", "hevc")
_LEAST_STEP = Fraction(1, 1000)  # Matroska's tick
_UNCODED = "wrapped_avframe"


def can_begin(frame: Frame) -> bool:
    """Whether a track can start with this frame. What is being copied can be joined at a key frame only."""
    if frame.is_reduced or frame.pixels == "stale":
        return False
    return not frame.copied or frame.pixels == "changed" or frame.original.opens or not frame.original.number


class Video:
    """Adds a track to `output`. `can_end` says that the caller will begin another for a frame not taken."""

    def __init__(
        self,
        output: Any,
        container: Container,
        settings: OutputSettings,
        context: Context,
        first: Frame,
        *,
        can_end: bool = False,
        joined_live: bool = False,
    ) -> None:
        self._container, self._settings, self._context = container, settings, context
        self._joined_live, self._can_end = joined_live, can_end
        self._obstacle = obstacle(first, container, settings)
        if not self._obstacle and first.original.stream.codec not in SPLICED and not first.copied:
            self._obstacle = "a filter may change the picture"  # and then no encoder could take over
        self._source: CodedStream | None = None if self._obstacle else first.original.stream
        self._size, self._aspect = (first.width, first.height), first.aspect
        self._copier: Copier | None = None
        self._encoder: Encoder | None = None
        self._tick = 1 / first.rate if container.fixed_rate else fine_time_base(first)
        self._last_dts: int | None = None
        self._spliced = False  # the next packet follows another encoder's
        self._mixes = self._source is not None and self._may_mix(self._source, first)
        in_band = container.muxer in _IN_BAND
        repeats = in_band or (self._mixes and not first.original.stream.whole)
        if self._wants_copy(first) and first.original.opens:
            for_apple = container.muxer in ("mp4", "mov") and not repeats
            self.stream = add_copied_stream(output, first, self._tick, annex_b=in_band, for_apple=for_apple)
            self._copier = Copier(first, self._tick)
        else:
            self._encoder = self._new_encoder(output, container, first, alike=self._mixes)
            self.stream = self._encoder.stream
        codec = self.stream.codec_context
        if self._mixes and repeats and codec.name == "libx265" and container.muxer in ("mp4", "mov"):
            codec.codec_tag = "hev1"  # the other tag forbids parameter sets among the pictures
        self.codec: str = codec.codec.canonical_name
        self._framing = Framing(self.codec, codec.extradata, repeats)
        self._self_contained = Framing(self.codec, None, repeats=True)
        self._report(first)

    @property
    def copying(self) -> bool:
        return self._copier is not None

    def takes(self, frame: Frame) -> bool:
        """False for a frame that had better begin a track of its own."""
        if not self._can_end or frame.original is None or not can_begin(frame):
            return True
        if not (frame.original.verdict.copy and frame.pixels != "changed"):
            return self._mixes or not self.copying
        if not frame.original.opens or (self._copier and self._copier.held):
            return True
        if obstacle(frame, self._container, self._settings):
            return not self.copying
        return self._is_alike(frame) and (self._mixes or self.copying)

    def can_end_before(self, frame: Frame) -> bool:
        needs_encoder = self._copier and self._copier.held
        return can_begin(frame) and (not needs_encoder or self.codec in SPLICED)

    def packets(self, frame: Frame | None) -> Iterator[av.Packet]:
        """None ends the track."""
        for packet in self._packets(frame) if frame else self._end_run():
            # A raw picture's packet holds only its address.
            self._context.count(
                "bytes_out", frame.nbytes if frame and self.codec == _UNCODED else packet.size
            )
            yield packet

    def self_contained(self, packet: av.Packet) -> av.Packet:
        """A copy of one of its packets in Annex B, with parameter sets before a key frame."""
        copy = with_data(packet, bytes(packet))
        sets = () if self._framing.repeats else self._framing.sets
        copy = self._self_contained.packed(copy, self._framing.length_size, sets)
        copy.stream = self.stream
        return copy

    def _may_mix(self, source: CodedStream, first: Frame) -> bool:
        """A segment of one encoder's plays anywhere, and HEVC is too slow to encode for a large camera."""
        too_slow = source.codec == "hevc" and first.width * first.height * first.rate > SUSTAINED_PIXEL_RATE
        apart = self._can_end and self._context.live and (self._settings.segment_s or too_slow)
        return source.codec in SPLICED and not apart

    def _is_alike(self, frame: Frame) -> bool:
        same_codec = self._source is not None and frame.original.stream.codec == self._source.codec
        return same_codec and (not self._context.live or (frame.width, frame.height) == self._size)

    def _wants_copy(self, frame: Frame) -> bool:
        original: Original | None = frame.original
        return bool(
            original and original.verdict.copy and frame.pixels != "changed" and self._is_alike(frame)
        )

    def _packets(self, frame: Frame) -> Iterator[av.Packet]:
        self._context.count("bytes_in", frame.coded_bytes)
        if self._source and frame.aspect != self._aspect and self._container.muxer not in _IN_BAND:
            self._context.notice("the aspect changes, and players that go by the container keep the first")
        copier, wanted = self._copier, self._wants_copy(frame)
        if frame.copied and not wanted and self._context.live:  # a file's result must not depend on timing
            self._context.pixel_users.add(self._context.name)
        if copier and (self.codec not in SPLICED or (wanted and copier.follows(frame))):
            yield from self._copied(copier.copy(frame))
        elif wanted and frame.original.splice and (copier or self._mixes):
            yield from self._end_run()
            self._copier, self._spliced = Copier(frame, self._tick), True
            self._report(frame)
            yield from self._copied(self._copier.copy(frame))
        elif frame.pixels == "stale":  # a frame before it was dropped
            self._context.count("dropped")
        else:
            yield from self._encoded(frame)
        if self._copier and self._copier.last is frame.original:
            self._context.count("copied_frames")

    def _end_run(self) -> Iterator[av.Packet]:
        if self._copier and self.codec not in SPLICED:
            yield from self._copied(self._copier.release())
        elif self._copier and self._copier.held:
            yield from self._encoded(self._copier.held.pop())
        if self._encoder:
            yield from self._encoded(None)
        self._copier = self._encoder = None

    def _copied(self, packets: list[av.Packet]) -> Iterator[av.Packet]:
        assert self._copier
        original = self._copier.last
        if packets:
            self._context.time_delay(self._copier.arrived)
        for packet in packets:
            yield self._finished(packet, original.stream.length_size, original.parameter_sets)

    def _encoded(self, frame: Frame | None) -> Iterator[av.Packet]:
        frames = [frame]
        if self._encoder is None:
            assert frame
            held = self._copier.held if self._copier else []
            frames, self._copier, self._spliced = [*held, frame], None, True
            # This holder has no header, so the encoder states its parameter sets before each key frame.
            holder = av.open("unused", "w", format="null")
            self._encoder = self._new_encoder(holder, self._container, (held or [frame])[0], alike=True)
            self._report(frame)
        encoder = self._encoder
        for each in frames:
            for packet in encoder.encode(each):
                sets = described_by(self.codec, encoder.extradata)[1] if packet.is_keyframe else ()
                yield self._finished(packet, 0, sets)

    def _new_encoder(self, output: Any, container: Container, first: Frame, alike: bool) -> Encoder:
        """`alike`: its pictures are to stand among the input's."""
        settings = self._settings
        if alike and self._source:
            name = SPLICED[self._source.codec]
            settings = settings.model_copy(update={"codec": name, "options": AMONG_OTHERS[name]})
        return open_encoder(output, container, settings, self._context, first, joined_live=self._joined_live)

    def _finished(self, packet: av.Packet, length_size: int, sets: tuple[bytes, ...]) -> av.Packet:
        packet = self._framing.packed(packet, length_size, sets, spliced=self._spliced)
        packet.stream, self._spliced = self.stream, False
        if self._source:
            self._keep_in_order(packet)
        return packet

    def _keep_in_order(self, packet: Any) -> None:
        """Where a reordered stream takes over, its first packets are due before the last one written."""
        if (tick := fraction(packet.time_base) or self._tick) != self._tick:
            scale = tick / self._tick
            packet.pts, packet.dts = round(packet.pts * scale), round(packet.dts * scale)
            packet.duration, packet.time_base = round(packet.duration * scale), self._tick
        if self._last_dts is not None and packet.dts <= self._last_dts:
            packet.dts = self._last_dts + max(1, int(_LEAST_STEP / self._tick))
            packet.pts = max(packet.pts, packet.dts)
        self._last_dts = packet.dts

    def _report(self, frame: Frame) -> None:
        context, done = self._context, "copied" if self.copying else "encoded"
        if not self._settings.follow_input:
            return
        because = self._obstacle or obstacle(frame, self._container, self._settings)
        if not because and frame.original.verdict.copy and not self.copying:
            because = "the picture is changed" if frame.pixels == "changed" else "copying needs a key frame"
        because = because or frame.original.verdict.because
        before = context.findings.get("video")
        context.found("video", done)
        context.found("because", because)
        if before not in (None, done):
            log.info("%s: the video is %s from here on, because %s", context.name, done, because)
        if self.copying:
            context.notice(
                f"the video is copied as it is where {because}; "
                f"to force an encode, give --crf 18 or --set {context.name}.crf=18"
            )
