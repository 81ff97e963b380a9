"""The input's own video packets, which go around the filters, and what ties a frame to them."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import av

from streamvr.media.copying.headers import Heading

# An encoder's pictures can stand between the input's own in one track of these, since headers may change.
SPLICED = {"h264": "libx264", "hevc": "libx265", "mpeg2video": "mpeg2video"}
# These are copied whole or not at all. Raw and lossless video is not among them: it is there to be encoded.
WHOLE = ("av1", "vp8", "vp9", "mpeg1video", "mpeg4", "mjpeg", "theora", "prores", "dvvideo", "dnxhd")

_OVERDUE = 64  # packets; more than any decoder holds back


@dataclass(frozen=True, eq=False)
class CodedStream:
    """The video of one connection to a source."""

    codec: str
    template: Any  # a stream with its codec parameters, which outlives the input
    tick: Fraction
    reorder_depth: int
    length_size: int  # as in `bitstreams.units`
    is_file: bool  # the copy policy has made one decision for all of it


@dataclass(frozen=True, eq=False, slots=True)
class Coded:
    """One packet, as it came."""

    stream: CodedStream
    order: int  # of decoding, counted across connections
    packet: av.Packet
    heading: Heading

    def precedes(self, other: "Coded") -> bool:
        """Whether it comes first in both orders. Once the other's picture is out, its own never will be."""
        pts, others = self.packet.pts, other.packet.pts
        shown_before = pts is None or others is None or pts <= others or self.stream is not other.stream
        return self.order < other.order and (shown_before or self.order < other.order - _OVERDUE)


class Original(NamedTuple):
    """A frame as its input coded it, and the copy policy's decision on it."""

    stream: CodedStream
    coded: Coded | None  # None for a frame that stands in for a lost one
    number: int  # in display order, so that a frame that a node left out shows
    exact: bool  # it left the decoder as its packet has it
    noisy: bool  # restoring gains more than another encode loses
    damaged: bool  # a loss was repaired in it, or not long before
    obstacle: str | None  # why only `codec: copy` may take the packets


def entry_for(own: Coded, packets: Iterable[Coded]) -> Coded | None:
    """The key frame from which a decoder reaches this packet's picture."""
    keys = [each for each in packets if each.heading.key and each.order <= own.order]
    keys = [key for key in keys if key.stream is own.stream]
    # An open GOP's leading pictures need the GOP before, unless the stream begins with them.
    return next(
        (key for key in reversed(keys) if key is own or key.precedes(own)), keys[-1] if keys else None
    )
