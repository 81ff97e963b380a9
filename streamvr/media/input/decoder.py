"""Packets in, frames out, for one video stream."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

import av

from streamvr import limits
from streamvr.cores import thread_count
from streamvr.frame import Frame
from streamvr.media.base.pictures import is_native, to_frame
from streamvr.media.base.pyav import fraction
from streamvr.media.input.side_data import SideData
from streamvr.media.input.sorting import StampSorter
from streamvr.node import Context

COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
_MOST_THREADS = 16
_WITH_ALPHA = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own decoders ignore WebM's second picture


class Decoded(NamedTuple):
    frame: Frame  # the source sets its time, rate, codec and arrival, and adds what the container states
    pts: int | None  # in the stream's time base


class Decoder(Protocol):
    """Made as `make_decoder(stream, context)` for each connection to a source."""

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        """The frames that are ready, in display order. None ends the stream. Bad packets are counted."""


MakeDecoder = Callable[[Any, Context], Decoder]


class PlainDecoder:
    """FFmpeg's decoder, with its own concealment."""

    def __init__(self, stream: Any, context: Context) -> None:
        self._codec, self.context = _codec_for(stream), context
        # Frame threads add delay, and slice threads switch FFmpeg's concealment off.
        self._codec.thread_type = "FRAME"
        self._codec.thread_count = (
            1 if context.live or thread_count() == 1 else min(thread_count() + 1, _MOST_THREADS)
        )
        self._codec.options = {"max_pixels": str(limits.PICTURE_PIXELS), "flags": "+unaligned"}
        self._side_data = SideData(self._codec, context.wanted)
        self._aspect: Fraction | None = None
        self._sorter = StampSorter()

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        self._side_data.see(packet)
        if packet is not None and not packet.is_discard:
            self._sorter.see(packet.pts)
        try:
            pictures = self._codec.decode(packet)
        except MemoryError:
            raise
        except av.error.EOFError:
            return
        except av.FFmpegError:
            self.context.count("bad_packets")
            return
        for picture in pictures:
            if picture.key_frame:  # the codec's is that of the last packet, which may be shown later
                self._aspect = fraction(self._codec.sample_aspect_ratio)
            pixels = "decoded" if is_native(picture.format) else "changed"
            frame = to_frame(
                picture, pixels=pixels, aspect=self._aspect, **self._side_data.properties(picture)
            )
            pts = self._sorter.sorted(picture.pts, frame.picture_type, self._codec.reorder_depth)
            yield Decoded(frame, picture.best_effort_timestamp if pts is None else pts)


def _codec_for(stream: Any) -> Any:
    codec = stream.codec_context
    has_alpha = any(key.lower() == "alpha_mode" and value == "1" for key, value in stream.metadata.items())
    if not (has_alpha and _WITH_ALPHA.get(codec.name) in av.codecs_available):
        return codec
    other: Any = av.CodecContext.create(_WITH_ALPHA[codec.name], "r")
    for name in COLOUR_TAGS:
        setattr(other, name, getattr(codec, name))
    return other
