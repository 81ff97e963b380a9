"""A video stream of an input: its decoder, and what the container knows about its frames."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.mixed import is_mixed
from streamvr.media.base.pictures import check_size
from streamvr.media.base.programme import is_cover
from streamvr.media.base.pyav import fraction
from streamvr.media.input.connection import Arrival
from streamvr.media.input.decoder import Decoder
from streamvr.media.input.opening import Refused
from streamvr.media.input.stated import Stated
from streamvr.media.input.timeline import Timeline

_REMEMBERED_PACKETS = 256
_BARE_STREAMS = ("h264", "hevc", "vvc", "mpegvideo", "m4v", "obu", "av1", "vc1", "h263")
_MILLISECOND = Fraction(1, 1000)


def video_streams(
    container: av.container.InputContainer, both_if_mixed: bool, may_come_later: bool
) -> list[Any]:
    """The real video: not cover art, and not a text file that FFmpeg would draw as a terminal."""
    videos = [stream for stream in container.streams.video if not is_cover(stream) and stream.codec_context]
    if not videos or container.format.name in ("tty", "bin"):
        problem = MediaError if may_come_later else Refused  # a camera that boots may offer only sound
        raise problem("it has no video that can be decoded")
    for stream in videos:
        check_size(stream.codec_context.width, stream.codec_context.height)
    if len(videos) > 1 and is_mixed(container, videos):
        return videos[: 2 if both_if_mixed else 1]
    best = max(
        videos,
        key=lambda stream: (stream.codec_context.width * stream.codec_context.height, _variant(stream)),
    )
    if container.format.name in ("hls", "dash"):
        _keep_one_variant(container, best)
    return [best]


def _variant(stream: Any) -> int:
    """Its bit rate; 0 for a stream that several variants share."""
    rate = stream.metadata.get("variant_bitrate", "")
    return int(rate) if rate.isdecimal() else 0


def _keep_one_variant(container: av.container.InputContainer, video: Any) -> None:
    """FFmpeg fetches every playlist that has a stream which is not discarded."""
    for stream in container.streams:
        is_foreign = container.format.name == "hls" and _variant(stream) not in (0, _variant(video))
        if stream is not video and (stream.type == "video" or is_foreign):
            stream.discard = av.stream.Discard.all


class VideoTrack:
    def __init__(
        self, stream: Any, decoder: Decoder, *, live: bool, timed_by_arrival: bool, rate_is_given: bool
    ) -> None:
        codec = stream.codec_context
        self.stream, self.size = stream, (codec.width, codec.height)
        self.rate = _nominal_rate(stream, rate_is_given)
        self._index, self._period = stream.index, 1 / self.rate
        self._decoder, self._live, self._timed_by_arrival = decoder, live, timed_by_arrival
        self._tick = (not timed_by_arrival and fraction(stream.time_base)) or _MILLISECOND
        self._stated, self._codec = Stated(stream), codec.codec.canonical_name
        parts = (self._codec, codec.width and f"{codec.width}x{codec.height}", codec.pix_fmt)
        self.description = f"{' '.join(filter(None, parts))} at {float(self.rate):.4g} frames/s"
        self._packets: dict[int | None, tuple[float, int]] = {}  # arrival and duration, by pts
        self._latest, self._coded_bytes = (0.0, 0), 0
        self._first_stamps: set[int | None] = set()

    def decode(self, arrival: Arrival | None, timeline: Timeline) -> Iterator[Frame]:
        """None ends the stream."""
        if arrival:
            self._coded_bytes += arrival.packet.size
            self._latest = self._packets[arrival.packet.pts] = arrival.at, arrival.packet.duration or 0
            if len(self._packets) > _REMEMBERED_PACKETS:
                del self._packets[next(iter(self._packets))]
        for frame, pts in self._decoder.decode(arrival.packet if arrival else None):
            arrived, ticks = self._packets.pop(pts, self._latest)
            if self._timed_by_arrival:
                pts, ticks = round(arrived / self._tick), 0
            elif self._is_stuck(pts):
                pts = None
            elif pts is not None and self._packets:
                # MP4 states the time between decodings, so a pause falls on a picture that comes after it.
                ticks = min([ticks, *(later - pts for later in self._packets if later and later > pts)])
            duration = ticks * self._tick if ticks > 0 and pts is not None else None
            stamp = None if pts is None else pts * self._tick
            frame = self._stated.apply(
                frame,
                time=timeline.place(self._index, stamp, duration or self._period, video=True),
                rate=self.rate,
                time_base=self._tick,
                codec=self._codec,
                coded_bytes=self._coded_bytes,
                duration=duration,
                arrived=arrived if self._live else None,
            )
            self.size, self._coded_bytes = (frame.width, frame.height), 0
            yield frame

    def _is_stuck(self, pts: int | None) -> bool:
        """Some files give every frame the same timestamp. The nominal rate then has to serve."""
        stuck = self._first_stamps == {pts}
        if len(self._first_stamps) < 2:
            self._first_stamps.add(pts)
        return stuck


def _nominal_rate(stream: Any, is_given: bool) -> Fraction:
    """FFmpeg's guess is the neater figure, but is the field rate or the clock rate on some streams."""
    if stream.container.format.name == "mpjpeg" and "framerate" in stream.container.container_options:
        return Fraction(stream.container.container_options["framerate"])  # at which a camera is asked
    is_bare = stream.container.format.name in _BARE_STREAMS
    given = map(fraction, (stream.guessed_rate, stream.average_rate))
    if is_bare and not is_given:  # their demuxers make up an average, where the headers know better
        given = map(fraction, (stream.codec_context.framerate or stream.average_rate,))
    rates = [rate for rate in given if rate and 0.01 < rate < 1000] or [Fraction(25)]
    return (rates[0] if abs(rates[0] / rates[-1] - 1) < 0.1 else rates[-1]).limit_denominator(1001)
