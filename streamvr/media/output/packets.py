"""What the video's maker hands to each writer: a format, and then packets until the next format."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import av

from streamvr.media.output.muxing.traits import PictureTraits

Sets = tuple[bytes, ...]  # parameter sets of H.264 or HEVC


class Packet(NamedTuple):
    """Times are seconds on the frames' clock. Those in `data` mean nothing."""

    data: av.Packet
    time: Fraction
    dts: Fraction
    duration: Fraction
    size: int  # a raw picture's `data` holds only its address
    sets: Sets = ()  # those that it needs
    track: int = 0
    arrived: float | None = None  # time.monotonic() when a live source received it
    after_gap: bool = False

    @property
    def key(self) -> bool:
        return self.data.is_keyframe


@dataclass(frozen=True, eq=False)
class Format:
    """The packets that follow come from one encoder, or from one connection of the input.

    A file or a connection can begin with the first of them, and a segment does.
    """

    time: Fraction
    templates: tuple[Any, ...]  # a stream with the codec parameters of each track; mixed resolution has two
    rate: Fraction
    copied: bool = False
    reorders: bool = False  # the input has B-frames, if it is copied
    length_size: int = 0  # as in `bitstreams.units`
    sets: Sets = ()  # for the track's header
    may_change: bool = False  # another encoder's packets may follow
    traits: list[PictureTraits] = field(default_factory=list)  # one of each kind of picture so far

    @property
    def parameters(self) -> Any:
        return self.templates[0].codec_context

    @property
    def codec(self) -> str:
        return self.parameters.codec.canonical_name

    @property
    def size(self) -> tuple[int, int]:
        return self.parameters.width, self.parameters.height
