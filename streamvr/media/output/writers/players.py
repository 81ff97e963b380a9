"""Giving an output's video packets, and its source's sound, to an RTSP server."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Protocol

from streamvr.errors import MediaError
from streamvr.media.base.programme import Carried, Programme
from streamvr.media.copying.headers import has_units
from streamvr.media.output.packets import Format, Packet
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.framing import units_of
from streamvr.media.output.writers import rtp
from streamvr.media.output.writers.writer import Writer
from streamvr.node import Context


class Audience(Protocol):
    """All that it is given can be pickled, so it may stand for a server in another process."""

    def describe(self, formats: list[rtp.Format], stand_in: Callable[[], rtp.Unit]) -> None:
        """The video's format, then the sound's; and how to make a picture to show while there is none."""

    def publish(self, units: list[rtp.Unit], after_gap: bool) -> None: ...


class PlayersWriter(Writer):
    def __init__(self, audience: Audience, settings: OutputSettings, context: Context) -> None:
        super().__init__(context, "the RTSP server")
        self._audience, self._with_sound = audience, settings.sound
        self._sound = rtp.RtpSound(context)
        self._format: Format | None = None
        self._video: rtp.Format | None = None
        self._described: list[rtp.Format] = []
        self._last_key: Packet | None = None
        self._reorders = False

    def carry(self, item: Programme | Carried) -> None:
        if self._with_sound:
            self._sound.put(item)

    def open(self, format: Format, first: Packet, origin: Fraction) -> None:
        """The server has no connection to make, and goes on through every change of format."""

    def ends_before(self, format: Format, is_new: bool) -> bool:
        return False

    def finish(self, until: Fraction | None, *, failed: bool) -> None:
        self._sound.close()

    def write(self, packet: Packet, format: Format) -> None:
        before, self._format = self._format, format
        if not has_units(format.codec):
            raise MediaError(
                f"players are offered H.264 or HEVC, not {format.codec}; --codec h264 encodes that"
            )
        if packet is self._last_key:  # it ended one segment, and now begins the next
            return
        self._reorders |= format.reorders or packet.dts < packet.time
        spliced = before is not None and before.copied != format.copied
        parts = units_of(packet, format.codec, format.length_size, states_sets=packet.key, spliced=spliced)
        if packet.key or not self._video:
            self._video, self._last_key = rtp.video_format(format.codec, parts, format.rate), packet
        units = [rtp.picture(format.codec, parts, float(packet.time), packet.key)]
        units += self._sound.units(before=packet.time + packet.duration)
        formats = [self._video._replace(reorders=self._reorders), *filter(None, [self._sound.format])]
        if formats != self._described:
            like = format.codec, format.size, format.parameters.pix_fmt, format.rate
            self._audience.describe(formats, partial(_stand_in, *like))
            self._described = formats
        # At the start, the players may have had another run's pictures.
        self._audience.publish(units, packet.after_gap or before is None)


def _stand_in(codec: str, size: tuple[int, int], pixel_format: str, rate: Fraction) -> rtp.Unit:
    from streamvr.media.output.video.no_signal import no_signal

    return rtp.picture(codec, no_signal(codec, size, pixel_format, rate), 0.0, key=True)
