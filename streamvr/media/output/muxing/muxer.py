"""One container being written: its video tracks, and what went around the filters."""

from fractions import Fraction
from typing import Any

import av

from streamvr.media.base.mixed import mark_as_mixed
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.auxiliary import AuxiliaryWriter
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.muxing.read_back import Written
from streamvr.media.output.muxing.video_track import VideoTrack
from streamvr.media.output.packets import Format, Packet
from streamvr.media.output.settings import OutputSettings
from streamvr.node import Context


class Muxer:
    """Tracks are added to `output`, which is finalised by `close`. Times count from `origin`.

    `streaming` says that the header is written first and can't be mended later.
    """

    def __init__(
        self,
        output: Any,
        container: Container,
        settings: OutputSettings,
        context: Context,
        bypass: Bypass,
        format: Format,
        *,
        origin: Fraction = Fraction(0),
        streaming: bool = False,
    ) -> None:
        self._output, self._context, self._format = output, context, format
        self._origin = self._end = origin
        self._tracks = [
            VideoTrack(output, container, context, format, track, streaming)
            for track in range(len(format.templates))
        ]
        if len(self._tracks) > 1:
            mark_as_mixed(output, container.muxer, [track.stream for track in self._tracks])
            self._tracks[0].stream.disposition = av.stream.Disposition.default
        self._auxiliary = AuxiliaryWriter(
            output, container, context, bypass, sound=settings.sound, origin=origin, streaming=streaming
        )
        output.metadata.update(settings.tags)
        self._auxiliary.start()
        self.written = Written(len(self._tracks))
        self._traits_seen = 0

    @property
    def seconds(self) -> Fraction:
        return self._end - self._origin

    @property
    def outgrown(self) -> bool:
        """Whether a live source has sound that only a new container could take."""
        return self._auxiliary.outgrown

    def takes(self, format: Format) -> bool:
        """False for a format that had better begin a container of its own."""
        return format is self._format or self._tracks[0].takes(format)

    def write(self, packet: Packet, format: Format) -> None:
        if format is not self._format:
            self._audit_traits()
            self._format, self._traits_seen = format, 0
            for track in self._tracks:
                track.change(format)
        self._auxiliary.carry(before=packet.dts)
        data = self._tracks[packet.track].packed(packet, self._origin)
        self._auxiliary.audit.sample(data)
        self._output.mux(data)
        self._audit_traits()
        self.written.add(packet, format)
        self._end = max(self._end, packet.time + packet.duration)

    def close(self, *, complete: bool, until: Fraction | None = None) -> None:
        """Sound is kept `until` the next container's first picture; all of it if the input is complete."""
        try:
            if not self._context.aborting.is_set():
                self._audit_traits()
                self._auxiliary.finish(before=None if complete else self._end if until is None else until)
        finally:
            self._output.close()

    def _audit_traits(self) -> None:
        for traits in self._format.traits[self._traits_seen :]:
            self._auxiliary.audit.saw(traits, self._format.copied)
            self._traits_seen += 1
