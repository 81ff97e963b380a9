"""One connection to a source, whose packets become frames on the source's timeline."""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

import av
from av.container import InputContainer

from streamvr.errors import MediaError
from streamvr.frame import Frame, MixedResolution
from streamvr.media.base.mixed import Merger
from streamvr.media.base.pictures import is_rgb
from streamvr.media.base.programme import read_programme
from streamvr.media.base.pyav import fraction
from streamvr.media.input.auxiliary import AuxiliaryReader
from streamvr.media.input.backlog import Backlog
from streamvr.media.input.boxes import unread_boxes
from streamvr.media.input.clocks import PictureClock
from streamvr.media.input.connection import Arrival, Connection
from streamvr.media.input.decoder import MakeDecoder
from streamvr.media.input.excerpt import Excerpt
from streamvr.media.input.opening import is_download
from streamvr.media.input.patience import CameraPatience, DownloadPatience, Patience
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.timeline import Timeline
from streamvr.media.input.video_track import VideoTrack, video_streams
from streamvr.node import Context

_UNTIMED = ("mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg makes up 25 frames/s for these
_BURSTY = ("hls", "lavfi")  # these hand over seconds of video at once
_COARSEST_TICK = Fraction(1, 1000)  # of timestamps that can be stretched
_SOUND_LAG_S = 2  # a file may store sound this much later than the pictures that it goes with


class Session:
    def __init__(
        self,
        container: InputContainer,
        settings: InputSettings,
        context: Context,
        timeline: Timeline,
        make_decoder: MakeDecoder,
        on_skip: Callable[[av.Packet], object],
    ) -> None:
        self._container, self._settings, self._on_skip = container, settings, on_skip
        self._context, self._timeline = context, timeline
        self._is_download = is_download(container)  # which can wait for a slow graph
        self._is_playlist = container.format.name in ("hls", "dash")
        self._live = live = context.live and (settings.realtime or not self._is_download)
        self._paced = settings.realtime or (live and container.format.name in _BURSTY)
        at_own_pace = live and not self._paced and (settings.is_remote or settings.location.is_pipe)
        name = container.format.name
        untimed = at_own_pace and (name == "mpjpeg" or (name in _UNTIMED and not settings.rate))
        streams = video_streams(
            container, "mixed" in context.wanted, may_come_later=live and settings.is_remote
        )
        self._videos = {
            stream.index: VideoTrack(
                stream,
                make_decoder(stream, context),
                live=live,
                timed_by_arrival=untimed,
                rate_is_given=bool(settings.rate),
            )
            for stream in streams
        }
        self._main = self._videos[streams[0].index]
        self._merger = Merger(list(self._videos)) if len(streams) > 1 else None
        self._backlogs = {index: Backlog() for index in self._videos if live}
        self._clocks = {
            stream.index: PictureClock(float(fraction(stream.time_base) or 1))
            for stream in streams
            if at_own_pace and not untimed and (fraction(stream.time_base) or 1) <= _COARSEST_TICK
        }
        self._excerpt = excerpt = Excerpt(container, streams, settings, timeline, live)
        self.length_s = excerpt.declared_s
        programme = read_programme(container, streams, origin=excerpt.origin)
        programme.left_out.extend(unread_boxes(container.name))
        self._auxiliary = AuxiliaryReader(programme, timeline, context, excerpt.earliest, excerpt.latest)
        self._last: Frame | None = None
        self._reached_end_s = self._after_drop = False
        self._describe()

    @property
    def must_not_be_repeated(self) -> bool:
        """A download that has given frames, unless they ran far past its declared end, as a camera's do."""
        if not (self._is_download and self._last):
            return self._reached_end_s
        container = self._container
        has_length = container.size or self._is_playlist
        return (
            self._reached_end_s
            or bool(has_length)
            or self._last.time < 1 + (container.duration or 0) / av.time_base
        )

    def frames(self, connection: Connection, began: float) -> Iterator[Frame]:
        """`began` is when the opening did."""
        patience = self._patience(began)
        streams = [track.stream for track in self._videos.values()]
        streams += [stream for stream in self._container.streams if self._auxiliary.wants(stream.index)]
        connection.start(streams, live=self._live, paced=self._paced)
        try:
            while not self._reached_end_s and (arrival := connection.packet(patience.deadline)):
                if arrival.packet.stream_index not in self._videos:
                    self._carry(arrival.packet)
                    continue
                self._correct_time(arrival)
                yield from self._take(arrival, patience)
                patience.see_packet(arrival)
        except MediaError as error:
            yield from self._flush()
            raise MediaError(f"the download was cut off: {error}") if self._is_download else error from None
        if not self._reached_end_s:
            yield from self._flush()
        elif not self._live:
            self._carry_lagging_sound(connection)
        is_read_out = not (self._live or self._reached_end_s or self._context.stopping.is_set())
        if is_read_out:
            for each in self._excerpt.discrepancies(connection.last_packets.values(), self._main.rate):
                self._context.notice(each)

    def _patience(self, began: float) -> Patience:
        if self._is_download:
            return DownloadPatience(self._settings)
        return (
            CameraPatience(self._settings, self._context, began) if self._settings.is_remote else Patience()
        )

    def _describe(self) -> None:
        context, settings, stream = self._context, self._settings, self._main.stream
        context.found("input", self._main.description)
        if stream.codec_context.format and is_rgb(stream.codec_context.format):
            context.notice("RGB is converted to YUV 4:4:4, which can change a sample by a level or two")
        if self._excerpt.sound_shifts:
            context.notice("the sound is stamped by another clock, so it is moved to its pictures")
        if self._container.duration and not self._live:
            counted = self._excerpt.is_whole and len(self._videos) == 1 and stream.frames
            context.expected_frames = counted or max(round(self._excerpt.seconds * self._main.rate), 1)
        if settings.is_remote and settings.live == "auto" and not (context.live or self._is_download):
            context.notice("this is named like a file but has no length; if it is a camera, set `live: true`")

    def _carry(self, packet: av.Packet) -> None:
        if packet.pts is not None and (shift := self._excerpt.sound_shifts.get(packet.stream_index)):
            packet.pts = packet.dts = packet.pts + shift
        self._auxiliary.carry(packet)

    def _correct_time(self, arrival: Arrival) -> None:
        """In the packet itself, so that it holds whether that is decoded or copied."""
        if clock := self._clocks.get(arrival.packet.stream_index):
            clock.correct(arrival.packet, arrival.at)
            self._timeline.lag_s = clock.lag_s
            if clock.is_wrong:
                self._context.notice(
                    "the timestamps stray from the true time, so they are set right as needed"
                )

    def _take(self, arrival: Arrival, patience: Patience) -> Iterator[Frame]:
        index = arrival.packet.stream_index
        treatment = self._backlogs[index].treat(arrival) if self._live else "show"
        if treatment == "skip":
            self._on_skip(arrival.packet)
            self._drop("dropping packets up to the next key frame, because decoding is too slow")
            if arrival.packet.is_keyframe:
                patience.see_progress()
            return
        for needed in self._excerpt.needed(arrival):
            for frame in self._decode(index, needed):
                patience.see_progress()
                if treatment == "hide":
                    self._drop("dropping frames, to catch up with the source")
                    continue
                yield frame.replace(discontinuity=True) if self._after_drop else frame
                self._after_drop = False

    def _drop(self, why: str) -> None:
        self._after_drop = True
        self._context.count("dropped")
        self._context.notice(why)

    def _decode(self, index: int, arrival: Arrival | None) -> Iterator[Frame]:
        for frame in self._videos[index].decode(arrival, self._timeline):
            yield from self._wanted(self._merger.add(index, frame) if self._merger else [frame])

    def _flush(self) -> Iterator[Frame]:
        for index in self._videos:
            yield from self._decode(index, None)
        yield from self._wanted(self._merger.flush() if self._merger else [])

    def _wanted(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            if not self._excerpt.is_whole:
                self._reached_end_s |= frame.time >= self._excerpt.latest
                if self._reached_end_s or frame.time < self._excerpt.earliest:
                    continue
            if self._live:
                self._auxiliary.follow(frame.time)
            elif self._is_playlist and self._last and frame.time - self._last.time > 4 * self._last.span:
                # FFmpeg goes on to the next segment when one breaks off, and says nothing.
                self._context.notice(
                    f"pictures are missing at {float(self._last.time):.1f} s; a segment may be lost"
                )
            if len(self._videos) == 2:
                frame = frame.replace(mixed=MixedResolution(*(track.size for track in self._videos.values())))
            self._last = frame
            yield frame

    def _carry_lagging_sound(self, connection: Connection) -> None:
        limit = self._excerpt.latest + _SOUND_LAG_S - (self._timeline.offset or 0)
        while arrival := connection.packet(math.inf):
            packet = arrival.packet
            if packet.stream_index not in self._videos:
                self._carry(packet)
            if packet.pts is None or packet.pts * (fraction(packet.time_base) or 0) > limit:
                return
