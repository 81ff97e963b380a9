"""An encoder's packets, from its first frame to its last."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.pyav import detached, fraction, settled
from streamvr.media.output.containers import Container
from streamvr.media.output.packets import Format, Packet, Sets
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video import codecs, hardware, quality
from streamvr.media.output.video.adaptive_crf import AdaptiveCrfEncoder
from streamvr.media.output.video.encoder import VideoEncoder
from streamvr.media.output.video.framing import described_by
from streamvr.node import Context

_UNCODED = "wrapped_avframe"


class Encoding:
    """Mixed-resolution video has an encoder for each of its two tracks. An adaptive CRF begins at `crf`."""

    def __init__(
        self,
        container: Container,
        settings: OutputSettings,
        context: Context,
        first: Frame,
        *,
        joined_live: bool = False,
        crf: float | None = None,
    ) -> None:
        self._encoders: list[VideoEncoder | AdaptiveCrfEncoder] = []
        for like in _one_for_each_track(first):
            opener = partial(VideoEncoder, container, settings, context, like, joined_live=joined_live)
            name, _ = codecs.choose(settings, container, like, context.live)
            has_crf = quality.own_crf(name, settings, context.live, None)
            if not (has_crf and quality.follows_input(settings, like)):
                self._encoders.append(opener())
            elif hardware.device_of(name):  # a device allows few encoders at a time
                self._encoders.append(opener(crf=quality.first_guess(like, context.live)))
            else:
                start = crf or quality.first_guess(like, context.live)
                self._encoders.append(AdaptiveCrfEncoder(opener, context, like, start))
        templates = tuple(detached(settled(encoder.stream)) for encoder in self._encoders)
        codec = templates[0].codec_context.codec.canonical_name
        self._sets = [described_by(codec, encoder.extradata)[1] for encoder in self._encoders]
        self._raw_bytes = first.nbytes if codec == _UNCODED else 0
        self.format = Format(first.time, templates, first.rate, sets=self._sets[0])

    @property
    def crf(self) -> float | None:
        return self._encoders[0].crf

    def encode(self, frame: Frame) -> Iterator[Packet]:
        return self._packets(len(self._encoders) - 1 if frame.is_reduced else 0, frame)

    def finish(self) -> Iterator[Packet]:
        for track in range(len(self._encoders)):
            yield from self._packets(track, None)
        self.close()

    def close(self) -> None:
        for encoder in self._encoders:
            encoder.close()

    def _packets(self, track: int, frame: Frame | None) -> Iterator[Packet]:
        for data in self._encoders[track].encode(frame):
            yield packet_of(data, self._sets[track])._replace(track=track, size=self._raw_bytes or data.size)


def packet_of(data: Any, sets: Sets) -> Packet:
    tick = fraction(data.time_base) or Fraction(1)
    return Packet(data, data.pts * tick, data.dts * tick, data.duration * tick, data.size, sets)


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
