"""Frames in, packets out, for one video track."""

import os
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import av
from av.codec.context import Flags
from av.video.frame import PictureType

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.filters import Filter, FilterChain, conversion, fine_time_base, turning
from streamvr.media.base.pictures import is_rgb, pixel_format, range_tag, to_picture
from streamvr.media.base.pyav import holder, reason
from streamvr.media.output.containers import Container
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video import codecs, hardware
from streamvr.media.output.video.encoder_options import encoder_options
from streamvr.media.output.video.regions import with_regions
from streamvr.media.output.video.shape import fitting, shape_of
from streamvr.media.output.video.times import in_ticks
from streamvr.node import Context

_READ_ANY_ROWS = ("libx264", "wrapped_avframe")  # they copy the rows, and need no alignment
_CODE_FIELDS = ("libx264", "mpeg2video", "mpeg4")
_FIXED_RATE = ("mpeg1video", "mpeg2video")
_FIELD_ORDERS = {"progressive": 1, "top": 2, "bottom": 3}
_BT470BG = 5
_OUTAGE_S = 1.0

os.environ.setdefault("SVT_LOG", "1")  # SVT-AV1 prints its whole configuration otherwise


class VideoEncoder:
    """`first` sets the track's size and format. Frames that differ from it are converted."""

    def __init__(
        self,
        container: Container,
        settings: OutputSettings,
        context: Context,
        first: Frame,
        *,
        joined_live: bool = False,
        crf: float | None = None,
    ) -> None:
        """`joined_live` says that players begin in mid-stream. `crf` is as in `encoder_options`."""
        self._context, self._first, self.crf = context, first, crf
        self._key_gap_s = _key_gap_s(container, settings, context.live, joined_live)
        self.name, self._format = codecs.choose(settings, container, first, context.live)
        self._counts_frames = container.fixed_rate and container.muxer != "avi"
        self._fixed_rate = fixed_rate = container.fixed_rate or self.name in _FIXED_RATE
        self._tick = 1 / first.rate if fixed_rate else fine_time_base(first)
        if self.name == "mpeg4" and self._tick.denominator > 0xFFFF:
            self._tick = Fraction(1, 60000)
        self._turns_pixels = not container.rich and bool(first.rotation % 360 or first.mirrored)
        sideways = self._turns_pixels and first.rotation % 180 == 90
        self.stream = holder().add_stream(self.name, rate=first.rate, time_base=self._tick)
        self._codec = codec = self.stream.codec_context
        codec.width, codec.height = (first.height, first.width) if sideways else (first.width, first.height)
        codec.pix_fmt = self._format
        if _has_header(container):
            codec.flags |= Flags.global_header
        if container.muxer == "avi":  # it stores no presentation times
            codec.max_b_frames = 0
        codec.thread_type = "SLICE" if context.live else "AUTO"
        self._tag(container, first.aspect and (1 / first.aspect if sideways else first.aspect))
        self._open(encoder_options(self.name, settings, first, context.live, self._key_gap_s, crf))
        self.extradata: bytes | None = codec.extradata
        self._say_what_changes(container, settings)
        self._chain: FilterChain | None = None
        self._chain_for: object = None
        self._in_flight: dict[int, tuple[Fraction, float | None]] = {}
        self._last_pts: int | None = None
        self._start = first.time
        self._key_at: float | None = None
        self._shown_at = 0.0
        self._arrived = first.arrived

    def is_key_due(self, frame: Frame) -> bool:
        """Counted in seconds, since a camera's rate falls at night. Its players resume after an outage.

        A node asks for a key frame with the figure `key_frame`.
        """
        if frame.figures.get("key_frame"):
            return True
        if not self._key_gap_s:
            return False
        if self._key_at is None:
            return True
        now = float(frame.time)
        outage = frame.discontinuity and (frame.arrived or 0) - (self._arrived or 0) > _OUTAGE_S
        return outage or now + (now - self._shown_at) > self._key_at + self._key_gap_s + 1e-3

    def encode(self, frame: Frame | None) -> Iterator[av.Packet]:
        if frame and self._is_surplus(frame):
            self._context.notice(
                "the frame rate rises, but this output holds one rate, so frames are left out"
            )
            return
        picture = None if frame is None else self._picture(frame)
        for packet in self.stream.encode(picture):
            duration, arrived = self._in_flight.pop(packet.pts, (self._tick, None))
            packet.duration = 1 if self._counts_frames else max(1, in_ticks(duration, self._tick))
            self._context.time_delay(arrived)
            yield packet

    def close(self) -> None:
        """Frees the encoder now. As part of a reference cycle it would keep its pictures for long."""
        self.stream.container.close()

    def _tag(self, container: Container, aspect: Fraction | None) -> None:
        codec, first = self._codec, self._first
        codec.color_range, codec.colorspace = range_tag(first.colour), first.colour.matrix
        codec.color_primaries, codec.color_trc = first.colour.primaries, first.colour.transfer
        if is_rgb(av.VideoFormat(self._format)):
            codec.color_range, codec.colorspace = 2, 0
        elif self.name == "mjpeg":  # JPEG knows one range and one matrix
            codec.color_range, codec.colorspace = 2, _BT470BG
        codec.field_order = _FIELD_ORDERS[first.field_order]
        if first.field_order != "progressive" and self.name in _CODE_FIELDS:
            codec.flags |= Flags.interlaced_dct | Flags.interlaced_me
        if aspect:
            codec.sample_aspect_ratio = aspect
        if container.rich and (first.rotation % 360 or first.mirrored):
            self.stream.set_display_rotation(first.rotation, hflip=first.mirrored)

    def _open(self, options: dict[str, str]) -> None:
        codec = self._codec
        codec.options = dict(options)
        try:
            codec.open()
        except av.FFmpegError as error:
            given = ", ".join(f"{key}={value}" for key, value in options.items()) or "no options"
            picture = f"{codec.width}x{codec.height} {self._format}"
            raise MediaError(f"{self.name} refuses {picture} with {given}: {reason(error)}") from None
        if codec.options:
            raise MediaError(f"{self.name} has no option {', '.join(map(repr, codec.options))}")
        if not codec.extradata and hardware.device_of(self.name):
            codec.extradata = hardware.learnt_header(codec, options)

    def _say_what_changes(self, container: Container, settings: OutputSettings) -> None:
        first, notice, given = self._first, self._context.notice, pixel_format(self._first)
        converts = given != self._format and not (settings.pixel_format or container.muxer == "image2")
        if converts and self._format == "yuv420p" and first.codec in codecs.HALVED:
            notice(
                f"{first.codec} video is converted to 4:2:0, for phones and browsers; `pixel_format` chooses"
            )
        elif converts:
            odd = " at an odd size" if first.width % 2 or first.height % 2 else ""
            opaque = first.alpha is not None and not any(
                part.is_alpha for part in av.VideoFormat(self._format).components
            )
            lost = ", without its alpha (transparency)" * opaque
            notice(f"{self.name} can't hold {given}{odd}, so it is converted to {self._format}{lost}")
        elif self.name == "mjpeg" and not first.colour.full_range and container.muxer != "image2":
            notice("JPEG holds full-range BT.601 only, so the levels are converted")
        if self._turns_pixels:
            notice(f"{container.muxer} can't hold a rotation, so the pictures are turned")
        if first.aspect not in (None, 1) and self.name not in codecs.HOLD_ASPECT:
            notice(f"the sample aspect of {first.aspect} can't be stored with {self.name}, and is left out")

    def _picture(self, frame: Frame) -> av.VideoFrame:
        if frame.unrounded and frame.alpha is None and frame.depth < codecs.depth_of(self._format):
            frame = frame.replace(planes=frame.unrounded, depth=16)
        kind = (
            frame.layout,
            shape_of(frame),
            range_tag(frame.colour),
            frame.colour.matrix,
        )
        if kind != self._chain_for:
            filters = self._conversions(frame)
            needed = filters or frame.field_order != "progressive"
            self._chain, self._chain_for = FilterChain(filters, frame) if needed else None, kind
        if self._chain:
            (picture,) = self._chain.push(frame)
        else:
            picture = to_picture(frame, share=self.name in _READ_ANY_ROWS)
        picture.pts, picture.time_base, picture.duration = self._pts(frame), self._tick, 0
        if "finer" in self._first.maps and not self._turns_pixels:
            picture = with_regions(picture, frame.maps.get("finer"), self.name)
        if self.is_key_due(frame):
            picture.pict_type, self._key_at = PictureType.I, float(frame.time)
        self._shown_at, self._arrived = float(frame.time), frame.arrived
        self._in_flight[picture.pts] = frame.span, frame.arrived
        return picture

    def _is_surplus(self, frame: Frame) -> bool:
        if not self._fixed_rate or self._last_pts is None or frame.rate <= self._first.rate:
            return False
        return (
            in_ticks(frame.time - (self._start if self._counts_frames else 0), self._tick) <= self._last_pts
        )

    def _pts(self, frame: Frame) -> int:
        least = None if self._last_pts is None else self._last_pts + 1
        if self._counts_frames:
            pts = in_ticks(frame.time - self._start, self._tick) if least is None else least
            if abs((frame.time - self._start) / self._tick - pts) > 1:
                self._context.notice("this output holds one fixed frame rate, so the timing changes")
        else:
            pts = in_ticks(frame.time, self._tick)
            pts = pts if least is None else max(pts, least)
        self._last_pts = pts
        return pts

    def _conversions(self, frame: Frame) -> list[Filter]:
        first, codec = self._first, self._codec
        convert = partial(
            conversion, frame, format=self._format, full_range=codec.color_range == 2, matrix=codec.colorspace
        )
        filters = fitting(frame, first, convert, self._context.notice)
        if self._turns_pixels:
            filters += turning(first)
        return filters


def _has_header(container: Container) -> bool:
    """Whether it states a codec's parameters once, apart from the packets."""
    flags = av.ContainerFormat(container.muxer, "w").flags
    has_header = bool(flags & av.format.Flags.global_header.value)  # type: ignore[operator]
    return has_header and not container.is_transport_stream


def _key_gap_s(container: Container, settings: OutputSettings, live: bool, joined_live: bool) -> float | None:
    """A steady background costs little but its key frames. None leaves them to the encoder."""
    if "g" in settings.options:
        return None
    if joined_live or container.muxer in ("hls", "rtsp", "flv") or (live and settings.location.scheme):
        return 2
    if settings.follow_input:
        return 4 if live else 10
    return 2 if live else None
