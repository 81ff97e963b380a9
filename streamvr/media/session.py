"""One connection to a source: its packets become timed frames, and its sound goes around the filters."""

import math
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

from streamvr.errors import MediaError
from streamvr.frame import Frame, MixedResolution
from streamvr.media.connection import Arrival, Connection
from streamvr.media.decoder import Decoded, Decoder
from streamvr.media.mixed import Merger, is_mixed
from streamvr.media.opening import Refused
from streamvr.media.pictures import check_size, is_rgb
from streamvr.media.programme import Carried, is_cover, read_programme
from streamvr.media.pyav import fraction
from streamvr.media.settings import InputSettings
from streamvr.media.timeline import Timeline
from streamvr.node import Context

_UNTIMED = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg makes up 25 frames/s for these
_TS_DISCONT: Any = av.format.Flags.ts_discont.value
_BACKLOG_S = 2.0  # packets that have waited this long show that decoding itself is too slow
_REMEMBERED_PACKETS = 256


class Session:
    def __init__(
        self,
        container: InputContainer,
        settings: InputSettings,
        context: Context,
        timeline: Timeline,
        make_decoder: Callable[[Any, Context], Decoder],
    ) -> None:
        self._container, self._settings, self._context, self._timeline = (
            container,
            settings,
            context,
            timeline,
        )
        # An address may turn out to name a finished recording, which can wait for a slow graph.
        self.is_recording = settings.location.scheme[:4] == "http" and bool(container.duration)
        self._live = context.live and (settings.realtime or not self.is_recording)
        videos = _video_streams(container, "mixed" in context.wanted)
        by_arrival = (
            self._live and settings.is_remote and not settings.rate and container.format.name in _UNTIMED
        )
        self._videos = {
            stream.index: _VideoTrack(stream, make_decoder(stream, context), by_arrival) for stream in videos
        }
        self._merger = Merger(list(self._videos))
        self._sizes: dict[int, tuple[int, int]] = {}
        self._describe(videos[0])
        origin = self._begin_timeline(videos[0])
        self._programme = read_programme(container, videos, origin)
        self._early_sound: deque[av.Packet] = deque(maxlen=_REMEMBERED_PACKETS)
        self._first_time: Fraction | None = None
        self._length = (
            math.inf if settings.end_s is None else _exact(settings.end_s) - _exact(settings.start_s)
        )
        self._end = 0.0
        self._last_cue: dict[int, Fraction] = {}
        self._held: list[Arrival] | None = [] if settings.start_s and len(videos) == 1 else None
        self._skipping = False
        self.reached_end_s = False

    def frames(self, connection: Connection, deadline: float) -> Iterator[Frame]:
        carried = [stream for stream in self._container.streams if stream.index in self._programme.tracks]
        paced = self._settings.realtime or (self._live and self._container.format.name in ("hls", "lavfi"))
        streams = [track.stream for track in self._videos.values()] + (
            carried if self._context.bypass_out else []
        )
        self._send_around(self._programme)
        connection.start(streams, live=self._live, paced=paced)
        lost = None
        while not self.reached_end_s:
            try:
                arrival = connection.packet(deadline)
                if arrival and arrival.at > deadline:
                    raise MediaError("no picture in time")
            except MediaError as error:
                arrival, lost = None, error
            if arrival is None:
                break
            if arrival.packet.stream_index not in self._videos:
                self._carry(arrival.packet)
                continue
            for needed in () if self._is_skipped(arrival) else self._from_start_s(arrival):
                yield from self._decode(needed.packet.stream_index, needed)
            if self._first_time is not None and deadline < math.inf:
                deadline = time.monotonic() + self._settings.timeout_s
        for index in self._videos:
            yield from self._decode(index, None)
        yield from self._finished(self._merger.flush())
        if lost:
            raise lost
        self._carry_the_rest(connection, deadline)
        self._check_length()

    def _describe(self, stream: Any) -> None:
        codec, rate = stream.codec_context, self._videos[stream.index].rate
        described = (
            codec.codec.canonical_name,
            codec.width and f"{codec.width}x{codec.height}",
            codec.pix_fmt,
        )
        self._context.found("input", f"{' '.join(filter(None, described))} at {float(rate):.4g} frames/s")
        if codec.format and is_rgb(codec.format):
            self._context.notice("RGB is converted to YUV 4:4:4, which can change a sample by a level or two")
        if self._container.duration and not self._live:
            seconds = min(self._container.duration / av.time_base, self._settings.end_s or math.inf)
            whole = not (self._settings.start_s or self._settings.end_s) and len(self._videos) == 1
            guess = round((seconds - self._settings.start_s) * rate)
            self._context.expected_frames = (whole and stream.frames) or max(guess, 1)

    def _begin_timeline(self, video: Any) -> Fraction:
        """Files keep their timestamps, but a broadcast format's clock starts anywhere and is set to zero."""
        may_jump = bool(self._container.format.flags & _TS_DISCONT)
        start = Fraction(self._container.start_time or 0, av.time_base)
        origin = (start if may_jump else 0) + _exact(self._settings.start_s)
        # Seeking in a broadcast format lands between key frames, so there it reads from the start.
        if (
            self._settings.start_s
            and not may_jump
            and self._container.duration
            and not self._settings.location.is_pipe
        ):
            self._container.seek(int(origin / (fraction(video.time_base) or 1)), stream=video)
        self._timeline.begin(None if self._live and not self._settings.start_s else origin, may_jump=may_jump)
        return origin

    def _is_skipped(self, arrival: Arrival) -> bool:
        """Without room to decode every packet, the only clean place to go on from is a key frame."""
        late = self._live and time.monotonic() - arrival.at > _BACKLOG_S
        self._skipping = late or (self._skipping and not arrival.packet.is_keyframe)
        if self._skipping:
            self._context.count("dropped")
            self._context.notice("dropping packets up to the next key frame, because decoding is too slow")
            self._videos[arrival.packet.stream_index].after_gap = True
        return self._skipping

    def _from_start_s(self, arrival: Arrival) -> list[Arrival]:
        """Holds packets back until `start_s`, so that decoding begins at the last key frame before it."""
        packet, held = arrival.packet, self._held
        if held is None:
            return [arrival]
        if packet.pts is not None and packet.dts is not None:
            tick = fraction(packet.time_base) or 1
            duration = Fraction((packet.duration or 0) * tick)
            placed = self._timeline.place(-1, Fraction(packet.dts * tick), duration, video=False)
            if placed + (packet.pts - packet.dts) * tick < 0 and len(held) < _REMEMBERED_PACKETS:
                self._held = [arrival] if packet.is_keyframe else [*held, arrival]
                return []
        self._held = None
        return [*held, arrival]

    def _decode(self, index: int, arrival: Arrival | None) -> Iterator[Frame]:
        for frame, stamp in self._videos[index].decode(arrival, self._live):
            self._sizes[index] = frame.width, frame.height
            placed = self._timeline.place(index, stamp, frame.duration or 1 / frame.rate, video=True)
            yield from self._finished(self._merger.add(index, frame.replace(time=placed)))

    def _finished(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        for frame in frames:
            self.reached_end_s |= frame.time >= self._length
            if self.reached_end_s or (self._settings.start_s and frame.time < 0):
                continue
            if self._first_time is None:
                self._first_time = frame.time
                while self._early_sound:
                    self._carry(self._early_sound.popleft())
            self._end = float(frame.time + (frame.duration or 1 / frame.rate))
            if len(self._videos) == 2:
                sizes = (self._sizes.get(index, track.declared_size) for index, track in self._videos.items())
                frame = frame.replace(mixed=MixedResolution(*sizes))
            yield frame

    def _carry(self, packet: av.Packet) -> Fraction | None:
        track = self._programme.tracks[packet.stream_index]
        if track.kind == "video":
            self._programme.covers[track.index] = packet
            return None
        if self._timeline.offset is None:
            self._early_sound.append(packet)
            return None
        tick = fraction(packet.time_base) or Fraction(1, 1000)
        stamp = None if packet.pts is None else packet.pts * tick
        duration = max(packet.duration or 0, 0) * tick
        if track.kind == "audio":
            placed = self._timeline.place(track.index, stamp, duration, video=False)
        else:
            # The parts of a bitmap subtitle are stamped out of order, and must not overtake each other.
            placed = (stamp or 0) + self._timeline.offset
            placed = self._last_cue[track.index] = max(placed, self._last_cue.get(track.index, placed))
        earliest = self._first_time if self._live else 0 if self._settings.start_s else None
        if placed < self._length and (earliest is None or placed >= earliest):
            self._send_around(Carried(track, packet, placed, duration))
        return placed

    def _carry_the_rest(self, connection: Connection, deadline: float) -> None:
        """A file may store sound a second or so later than the pictures that it goes with."""
        limit = self._length + 2
        while self.reached_end_s and not self._live and (arrival := connection.packet(deadline)):
            packet, offset = arrival.packet, self._timeline.offset or 0
            if packet.stream_index not in self._videos:
                self._carry(packet)
            if packet.pts is None or packet.pts * (fraction(packet.time_base) or 0) + offset > limit:
                return

    def _check_length(self) -> None:
        if self._live or self.reached_end_s or self._context.stopping.is_set() or len(self._videos) > 1:
            return
        (track,) = self._videos.values()
        found = self._end + self._settings.start_s
        if self._first_time is not None and found < 0.98 * track.declared_s - max(0.2, 2 / float(track.rate)):
            self._context.notice(
                f"the video ends at {found:.1f} s of {track.declared_s:.1f} s; the file may be truncated"
            )

    def _send_around(self, item: object) -> None:
        for bypass in self._context.bypass_out:
            bypass.append(item)


class _VideoTrack:
    """A decoder, and what the container knows about its frames."""

    def __init__(self, stream: Any, decoder: Decoder, timed_by_arrival: bool) -> None:
        codec = stream.codec_context
        self.stream, self._decoder = stream, decoder
        self.declared_size = codec.width, codec.height
        self.rate = _nominal_rate(stream)
        self.after_gap = False
        self._timed_by_arrival = timed_by_arrival
        self._tick = (
            Fraction(1, 1000) if timed_by_arrival else fraction(stream.time_base) or Fraction(1, 90000)
        )
        self.declared_s = _declared_seconds(stream)
        self._constants = {
            "rate": self.rate,
            "time_base": self._tick,
            "aspect": fraction(stream.sample_aspect_ratio),
            "codec": codec.codec.canonical_name,
        }
        self._packets: dict[int | None, tuple[float, int]] = {}
        self._latest = (0.0, 0)

    def decode(self, arrival: Arrival | None, live: bool) -> Iterator[tuple[Frame, Fraction | None]]:
        if arrival:
            self._latest = self._packets[arrival.packet.pts] = arrival.at, arrival.packet.duration or 0
            if len(self._packets) > _REMEMBERED_PACKETS:
                del self._packets[next(iter(self._packets))]
        for decoded in self._decoder.decode(arrival.packet if arrival else None):
            frame = self._described(decoded, live)
            if self._timed_by_arrival and frame.arrived:
                yield frame.replace(duration=None), round(frame.arrived * 1000) * self._tick
            else:
                yield frame, None if decoded.pts is None else decoded.pts * self._tick

    def _described(self, decoded: Decoded, live: bool) -> Frame:
        frame = decoded.frame
        arrived, ticks = self._packets.pop(decoded.pts, self._latest)
        after_gap, self.after_gap = self.after_gap, False
        return frame.replace(
            **self._constants,
            duration=ticks * self._tick if ticks > 0 and decoded.pts is not None else None,
            arrived=arrived if live else None,
            discontinuity=frame.discontinuity or after_gap,
        )


def _video_streams(container: InputContainer, both_if_mixed: bool) -> list[Any]:
    """The real video: not cover art, and not a text file that FFmpeg would draw as a terminal."""
    videos = [stream for stream in container.streams.video if not is_cover(stream) and stream.codec_context]
    if not videos or container.format.name in ("tty", "bin"):
        raise Refused("it has no video that can be decoded")
    for stream in videos:
        check_size(stream.codec_context.width, stream.codec_context.height)
    if len(videos) > 1 and is_mixed(container, videos):
        return videos[: 2 if both_if_mixed else 1]
    return [max(videos, key=lambda stream: stream.codec_context.width * stream.codec_context.height)]


def _nominal_rate(stream: Any) -> Fraction:
    """FFmpeg's guess is the neater figure, but is the field rate or the clock rate on some streams."""
    given = map(fraction, (stream.guessed_rate, stream.average_rate))
    rates = [rate for rate in given if rate and 0.01 < rate < 1000] or [Fraction(25)]
    return (rates[0] if abs(rates[0] / rates[-1] - 1) < 0.1 else rates[-1]).limit_denominator(1001)


def _declared_seconds(stream: Any) -> float:
    if clock := re.fullmatch(
        r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")
    ):  # Matroska's way
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    return float((stream.duration or 0) * (fraction(stream.time_base) or 0))


def _exact(seconds: float) -> Fraction:
    return Fraction(seconds).limit_denominator(1_000_000)
