"""An encoder whose quality follows the input: it keeps what restoring gained, in fewer bytes than came in."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import av

from streamvr.frame import Frame
from streamvr.media.output.video import quality
from streamvr.media.output.video.encoder import VideoEncoder
from streamvr.node import Context

_TRIAL_FRAMES, _TRIAL_BYTES, _MOST_TRIALS = 40, 200 << 20, 3
_LEAST_EVIDENCE = 25  # frames
_LEAST_CHANGE = 2  # of the CRF, that is worth a new encoder


@dataclass
class _Tally:
    packets: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    key_bytes: int = 0

    def add(self, bytes_in: int, packet: av.Packet) -> None:
        self.packets += 1
        self.bytes_in += bytes_in
        self.bytes_out += packet.size
        self.key_bytes += packet.size if packet.is_keyframe else 0

    @property
    def size(self) -> float:
        return self.bytes_out / max(self.bytes_in, 1)

    @property
    def runs_away(self) -> bool:
        """It is larger than the input even without its key frames, so the next one is not waited for."""
        return self.packets >= _LEAST_EVIDENCE and self.bytes_out - self.key_bytes > self.bytes_in


class AdaptiveCrfEncoder:
    """A file's first frames are encoded on trial. After that the sizes are compared at each key frame.

    PyAV can't change an open encoder's quality, so another with the same header takes over.
    """

    def __init__(
        self, open_encoder: Callable[..., VideoEncoder], context: Context, first: Frame, crf: float
    ) -> None:
        self._open, self._context, self._key_frame = open_encoder, context, first
        self._encoder = open_encoder(crf=crf)
        self.crf = float(crf)
        self.stream, self.extradata = self._encoder.stream, self._encoder.extradata
        # Between two of its key frames, the input's bytes are no measure for a new one.
        tries = first.picture_type == "I" and not (context.live or quality.is_blank(first))
        self._on_trial: list[Frame] | None = [] if tries else None
        self._in_flight: deque[int] = deque()
        self._tally = _Tally()
        context.found("crf", self.crf)

    def encode(self, frame: Frame | None) -> Iterator[av.Packet]:
        if frame and frame.picture_type == "I":
            self._key_frame = frame
        if (held := self._on_trial) is None:
            yield from self._encode(frame)
            return
        held += [frame] if frame else []
        if frame and len(held) < _TRIAL_FRAMES and len(held) * frame.nbytes < _TRIAL_BYTES:
            return
        self._on_trial = None
        if held:
            self._try(held)
        for each in held if frame else [*held, None]:
            yield from self._encode(each)

    def close(self) -> None:
        self._encoder.close()

    def _try(self, frames: list[Frame]) -> None:
        bytes_in = max(sum(frame.coded_bytes for frame in frames), 1)
        for _ in range(_MOST_TRIALS):  # the size does not halve exactly as expected
            with contextlib.closing(self._open(crf=(tried := self.crf))) as trial:
                size = sum(packet.size for each in (*frames, None) for packet in trial.encode(each))
            if better := self._better_encoder(size / bytes_in, frames[-1], least_change=1):
                self.close()
                self._encoder = better
            if abs(self.crf - tried) < _LEAST_CHANGE:
                return

    def _encode(self, frame: Frame | None) -> Iterator[av.Packet]:
        if frame:
            if self._tally.runs_away or (self._tally.bytes_in and self._encoder.is_key_due(frame)):
                if better := self._better_encoder(self._tally.size, frame, _LEAST_CHANGE):
                    yield from self._encode(None)
                    self.close()
                    self._encoder = better
                self._tally = _Tally()
            self._in_flight.append(frame.coded_bytes)
        for packet in self._encoder.encode(frame):
            self._tally.add(self._in_flight.popleft() if self._in_flight else 0, packet)
            yield packet

    def _better_encoder(self, size: float, frame: Frame, least_change: float) -> VideoEncoder | None:
        crf = quality.corrected(self.crf, size, self._key_frame, frame.gain_db, self._context.live)
        if abs(crf - self.crf) < least_change:
            return None
        encoder = self._open(crf=crf)
        if encoder.extradata != self.extradata:
            encoder.close()
            return None
        self.crf = float(crf)
        self._context.found("crf", self.crf)
        return encoder
