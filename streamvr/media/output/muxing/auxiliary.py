"""All that accompanies the video in one container: sound, subtitles, chapters, attachments and tags."""

import contextlib
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import av
from av.stream import Disposition

from streamvr.media.base.programme import Carried, Programme, Track
from streamvr.media.base.pyav import copy_of, fraction
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.audit import Audit, keeping_options, name_left_out
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.muxing.tally import Lost, Tally
from streamvr.media.output.muxing.tracks import TrackWriter, track_writer
from streamvr.media.output.sound.track import Unfit
from streamvr.node import Context

_COVER_TYPES = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}


class AuxiliaryWriter:
    """Made once `output` has its video tracks, and before its header is written. Times count from `origin`.

    `streaming` says that the header is written first and can't be mended later.
    """

    def __init__(
        self,
        output: Any,
        container: Container,
        context: Context,
        bypass: Bypass,
        *,
        sound: bool,
        origin: Fraction,
        streaming: bool,
    ) -> None:
        self._output, self._container, self._context, self._bypass = output, container, context, bypass
        self._origin, self._streaming = origin, streaming
        self._kinds = () if container.muxer == "null" else ("subtitle", "audio") if sound else ("subtitle",)
        self._stamps_may_repeat = container.muxer in ("matroska", "webm", "flv")
        self._follows_on = bypass.ended_at == origin
        self._unfit = False
        self._last_dts: dict[int, int] = {}
        programme = bypass.programme
        output.metadata.update(programme.tags)
        for video in output.streams.video[:1]:
            video.metadata.update(programme.video_tags)
        self._writers: dict[object, TrackWriter | None] = {}
        self._tallies: dict[object, Tally] = {}
        for track in programme.tracks.values():
            # A player of live video would wait for a track that is declared and never sent.
            awaited = context.live and not track.is_described and track.slot not in bypass.heard
            if track.kind in self._kinds and not awaited:
                self._writers[track.slot] = track_writer(
                    output, container, track, context, streaming=streaming
                )
        self._covers = self._add_extras(programme, streaming)
        for key, value in keeping_options(container, programme).items():
            output.container_options[key] = output.container_options.get(key, "") + value
        self.audit = Audit(output, container, programme, context)

    @property
    def outgrown(self) -> bool:
        """Whether a live source has sound that only a new container could take."""
        if not (self._context.live and self._container.sound and "audio" in self._kinds):
            return False
        sound = (track.slot for track in self._bypass.programme.tracks.values() if track.kind == "audio")
        return self._unfit or any(slot in self._bypass.heard and slot not in self._writers for slot in sound)

    def start(self) -> None:
        """Writes the container's header."""
        self._output.start_encoding()
        self._output.mux(self._covers)

    def carry(self, before: Fraction | None) -> None:
        for item in self._bypass.take(before):
            track = item.track
            left_out = track.kind not in self._kinds or self._writers.get(track.slot, True) is None
            # Only a file that is written whole can hide what comes before its first picture.
            too_early = item.time < self._origin and bool(self._origin or self._streaming)
            if left_out or (too_early and not self._follows_on):
                continue
            if track.slot not in self._tallies:
                self._tallies[track.slot] = Tally(track, self._context)
            lost = Lost("came after their file had ended") if too_early else self._write(item)
            self._tallies[track.slot].add(item, lost)

    def finish(self, before: Fraction | None) -> None:
        self.carry(before)
        self._bypass.ended_at = before
        for writer in filter(None, self._writers.values()):
            with contextlib.suppress(Lost):
                self._mux_in_order(writer.packets(None, self._origin))
        for tally in self._tallies.values():
            tally.report()
        self.audit.finish()

    def _write(self, item: Carried) -> Lost | None:
        try:
            if not (writer := self._writers.get(item.track.slot)):
                raise Lost("began after this output did")
            self._mux_in_order(writer.packets(item, self._origin))
        except Lost as lost:
            self._unfit |= isinstance(lost, Unfit)
            return lost
        return None

    def _mux_in_order(self, packets: Iterable[av.Packet]) -> None:
        """A muxer fails on a timestamp that goes back, and most on one that stays."""
        lost = None
        for packet in packets:
            stream: Any = packet.stream
            scale = (fraction(packet.time_base) or 1) / (fraction(stream.time_base) or Fraction(1))
            dts, last = round((packet.dts or 0) * scale), self._last_dts.get(stream.index)
            if last is not None:  # TrueHD's packets are shorter than Matroska's tick
                may_stay = stream.type == "audio" and self._stamps_may_repeat
                dts = max(dts, last if may_stay else last + 1)
            packet.duration = round((packet.duration or 0) * scale)
            packet.pts = packet.dts = self._last_dts[stream.index] = dts
            packet.time_base = stream.time_base
            self.audit.sample(packet)
            try:
                self._output.mux(packet)
            except (av.error.InvalidDataError, av.error.ArgumentError, av.error.PatchWelcomeError):
                lost = Lost("are too damaged to be stored")
        if lost:
            raise lost

    def _add_extras(self, programme: Programme, streaming: bool) -> list[av.Packet]:
        """Chapters, attachments and cover art. Returns the packets of the cover art."""
        container, left_out, packets = self._container, list(programme.left_out), []
        if programme.chapters and container.rich and not streaming:
            self._output.set_chapters(programme.chapters)
        elif programme.chapters:
            left_out.append("the chapters")
        for track in programme.tracks.values():
            if track.kind == "attachment" and container.muxer == "matroska":
                self._output.add_stream_from_template(track.template).metadata.update(track.tags)
            elif track.kind == "attachment":
                left_out.append(f"the attachment {track.tags.get('filename', track.index)}")
            elif track.kind == "video":
                cover = programme.covers.get(track.index)
                if (
                    cover
                    and track.codec in _COVER_TYPES
                    and container.muxer in ("matroska", "mp4")
                    and not streaming
                ):
                    packets += self._add_cover(track, cover)
                else:
                    left_out.append("the cover art")
        name_left_out(left_out, container, self._context)
        return packets

    def _add_cover(self, track: Track, cover: av.Packet) -> list[av.Packet]:
        if self._container.muxer == "matroska":
            name, media_type = _COVER_TYPES[track.codec]
            self._output.add_attachment(track.tags.get("filename", name), media_type, bytes(cover))
            return []
        packet = copy_of(cover)
        packet.stream = self._output.add_stream_from_template(track.template, opaque=True)
        packet.stream.disposition = Disposition.attached_pic
        packet.pts = packet.dts = packet.duration = 0
        return [packet]
