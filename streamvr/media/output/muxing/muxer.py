"""One container being written: its video tracks, and what went around the filters."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.stream import Disposition

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.mixed import mark_as_mixed
from streamvr.media.base.pyav import fraction
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.auxiliary import AuxiliaryWriter
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.selector import Video
from streamvr.node import Context

Listener = Callable[[Frame, list[av.Packet]], None]


class Recording:
    """Tracks are added to `output`, which is finalised by `close`. Times count from `origin`.

    `can_end` says that the caller will begin another recording with a frame that this one does not take.
    `listener` gets each frame with video packets of its own: in Annex B, and on the frames' clock.
    """

    def __init__(
        self,
        output: Any,
        container: Container,
        settings: OutputSettings,
        context: Context,
        bypass: Bypass,
        first: Frame,
        *,
        origin: Fraction = Fraction(0),
        streaming: bool = False,
        can_end: bool = False,
        listener: Listener | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> None:
        self._output, self._context, self._bypass, self._listener = output, context, bypass, listener
        self._origin, self._last, self._can_end = origin, first, can_end
        self._videos = [
            Video(output, container, settings, context, like, can_end=can_end, joined_live=bool(listener))
            for like in _one_for_each_track(self._shifted(first))
        ]
        self.video = self._videos[0]
        if first.mixed:
            mark_as_mixed(output, container.muxer, [video.stream for video in self._videos])
            self.video.stream.disposition = Disposition.default
        self._auxiliary = AuxiliaryWriter(
            output, container, context, bypass, sound=settings.sound, origin=origin, streaming=streaming
        )
        output.metadata.update(tags or {})
        self._auxiliary.start()

    def takes(self, frame: Frame) -> bool:
        outgrown = self._can_end and self._auxiliary.outgrown and self.video.can_end_before(frame)
        return not outgrown and self.video.takes(frame)

    def write(self, frame: Frame) -> None:
        packets = self._packets(frame)
        self.carry(before=frame.time)
        self._mux(packets)
        self._auxiliary.audit.saw(frame, self.video.copying)

    def write_encoded(self, packet: av.Packet, like: Frame) -> None:
        """For a packet that was encoded elsewhere."""
        self._mux([packet])
        self._auxiliary.audit.saw(like, copied=False)

    def skip(self, frame: Frame) -> None:
        """In place of `write`, while nothing can be written. The listener goes on."""
        self._bypass.take(before=frame.time)
        self._context.count("dropped")
        if self._listener:
            self._packets(frame)

    def carry(self, before: Fraction | None) -> None:
        self._auxiliary.carry(before)

    def close(self, *, complete: bool, until: Frame | None = None) -> None:
        """Sound is kept `until` the next recording's first frame, and all of it if the input is complete."""
        end = until.time if until else self._last.time + self._last.span
        try:
            if not self._context.aborting.is_set():
                for video in self._videos:
                    self._mux(self._told(list(video.packets(None))))
                self._auxiliary.finish(before=None if complete else end)
        finally:
            self._output.close()

    def _mux(self, packets: list[av.Packet]) -> None:
        for packet in packets:
            self._auxiliary.audit.sample(packet)
            self._output.mux(packet)

    def _shifted(self, frame: Frame) -> Frame:
        return frame.replace(time=frame.time - self._origin) if self._origin else frame

    def _packets(self, frame: Frame) -> list[av.Packet]:
        self._last = frame
        return self._told(list(self._videos[-1 if frame.is_reduced else 0].packets(self._shifted(frame))))

    def _told(self, packets: list[av.Packet]) -> list[av.Packet]:
        if self._listener:
            copies: list[Any] = [self.video.self_contained(packet) for packet in packets]
            for copy in copies:
                ticks = round(self._origin / (fraction(copy.time_base) or 1))
                copy.pts, copy.dts = copy.pts + ticks, copy.dts + ticks
            self._listener(self._last, copies)
        return packets


def _one_for_each_track(first: Frame) -> list[Frame]:
    """A frame like those of each video track."""
    if not first.mixed:
        return [first]
    if first.is_reduced:
        raise MediaError("mixed-resolution video must start with a key frame")
    width, height = first.mixed.small_size
    planes = []
    for plane in first.planes:
        down, across = first.subsampling(plane)
        planes.append(np.zeros((-(-height // down), -(-width // across)), plane.dtype))
    return [first, first.with_planes(planes)]
