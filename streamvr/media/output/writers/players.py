"""Giving an output's video packets, and its source's sound, to a server as well."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import av

from streamvr.frame import Frame
from streamvr.media.base.pyav import fraction
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.writers.rtp import Format, RtpSound, RtpVideo, Unit
from streamvr.media.output.writing import write_frames
from streamvr.node import Context


class Audience(Protocol):
    def describe(self, formats: list[Format], stand_in: Callable[[], Unit]) -> None:
        """The video's format, then the sound's; and how to make a picture to show while there is none."""

    def publish(self, units: list[Unit], after_gap: bool) -> None: ...


def write_and_offer(
    frames: Iterator[Frame],
    settings: OutputSettings,
    context: Context,
    audience: Audience,
    tags: dict[str, str],
) -> None:
    with contextlib.closing(_Offering(settings, context, audience)) as offering:
        if settings.url == os.devnull:  # nothing is recorded, so sound is not converted for that
            settings = settings.model_copy(update={"sound": False})
        write_frames(offering.sharing_sound(frames), settings, context, offering.take, tags)


class _Offering:
    def __init__(self, settings: OutputSettings, context: Context, audience: Audience) -> None:
        self._context, self._audience, self._with_sound = context, audience, settings.sound
        self._video: RtpVideo | None = None
        self._format: Format | None = None
        self._described: list[Format] = []
        self._sound = RtpSound(context)
        self._after_gap = True  # the players may have had another run's pictures
        # A node has one bypass, which the recording and the players must each read whole.
        self._bypass: deque[Any] = context.bypass_in
        context.bypass_in = deque()

    def sharing_sound(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        for frame in frames:
            self._share_sound()
            yield frame
        self._share_sound()

    def take(self, frame: Frame, packets: list[av.Packet]) -> None:
        self._after_gap |= frame.discontinuity
        if not packets:
            return
        units = [self._picture(packet, frame) for packet in packets]
        units += self._sound.units(before=frame.time + frame.span)
        if (formats := list(filter(None, (self._format, self._sound.format)))) != self._described:
            self._audience.describe(
                formats, partial(_stand_in, formats[0].codec, frame.replace(original=None))
            )
            self._described = formats
        self._audience.publish(units, self._after_gap)
        self._after_gap = False

    def close(self) -> None:
        self._context.bypass_in = self._bypass
        self._sound.close()
        if self._video:
            self._video.close()

    def _share_sound(self) -> None:
        while self._bypass:
            self._context.bypass_in.append(item := self._bypass.popleft())
            if self._with_sound:
                self._sound.put(item)

    def _picture(self, packet: av.Packet, frame: Frame) -> Unit:
        data, codec = bytes(packet), packet.stream.codec_context.codec.canonical_name
        if self._video is None or self._video.codec != codec:
            if self._video:
                self._video.close()
            self._video = RtpVideo(codec, frame.rate)
        if packet.is_keyframe or self._format is None:
            self._format = self._video.format(data)
        time = (packet.pts or 0) * (fraction(packet.time_base) or 0)
        return self._video.unit(data, float(time), packet.is_keyframe)


def _stand_in(codec: str, like: Frame) -> Unit:
    from streamvr.media.output.video.no_signal import no_signal

    with contextlib.closing(RtpVideo(codec, like.rate)) as video:
        return video.unit(no_signal(codec, like), 0.0, key=True)
