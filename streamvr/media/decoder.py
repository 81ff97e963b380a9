"""Packets in, frames out, for one video stream."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import av

from streamvr.frame import Frame


class Decoded(NamedTuple):
    frame: Frame  # the source sets its time, rate, aspect and arrival
    pts: int | None  # in the stream's time base


class Decoder(Protocol):
    """Made as `make_decoder(stream, context)` for each connection to a source."""

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        """The frames that are ready, in display order. None ends the stream. Bad packets are counted."""
