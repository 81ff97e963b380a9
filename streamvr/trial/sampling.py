"""The stretches of a file on which a trial is made."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from streamvr.errors import MediaError
from streamvr.frame import Frame, Quantisers
from streamvr.media.input.looking import Packets, frames_of, packets_of
from streamvr.media.input.settings import InputSettings

_MOST_PIXELS = 400_000  # of a picture; of a larger one, a few bands stand for the whole
_MACROBLOCK, _THINNEST_BAND, _MOST_BANDS = 16, 64, 3


@dataclass(frozen=True)
class Stretch:
    start_s: float  # on the file's clock
    frames: int
    bytes: float  # what the input spends on so many frames there, with their share of its key frames


class Footage:
    """The part of a file that is to be restored."""

    def __init__(self, settings: InputSettings) -> None:
        self.settings = settings
        self.first = next(frames_of(settings))
        origin = float(next(frames_of(self._from(0))).time if settings.start_s else self.first.time)
        times, sizes, keys = packets_of(settings.location.path)
        times = times + origin
        wanted = (times >= settings.start_s - 1e-4) & (times < (settings.end_s or np.inf))
        wanted[-1] |= not wanted.any()
        self.packets = Packets(times[wanted], sizes[wanted], keys[wanted])
        self.bands = _bands(self.first)

    @property
    def frames(self) -> int:
        return len(self.packets.sizes)

    @property
    def bytes(self) -> int:
        return int(self.packets.sizes.sum())

    @property
    def share(self) -> float:
        """Of each picture, that is sampled."""
        return len(self.bands) / self.first.height

    @property
    def gop(self) -> float:
        """The mean distance of the key frames, in frames."""
        return self.frames / max(int(self.packets.keys.sum()), 1)

    def key_near(self, stretch: Stretch, share: float) -> int:
        """The place of the key frame that is nearest to this share of the stretch, or else of any frame."""
        first, wanted = np.searchsorted(self.packets.times, stretch.start_s), share * stretch.frames
        keys = 1 + np.flatnonzero(self.packets.keys[first + 1 : first + stretch.frames])
        return int(keys[np.argmin(np.abs(keys - wanted))] if len(keys) else wanted)

    def stretches(self, length: int, spacing: int, most: int) -> list[Stretch]:
        """One for each `spacing` frames, each from a key frame. The busiest is among them."""
        times, sizes, keys = self.packets
        if self.frames <= 1.5 * length:
            return [Stretch(times[0], self.frames, self.bytes)]
        starts = np.union1d([0], np.flatnonzero(keys[: self.frames - length + 1]))
        between = np.r_[0, np.cumsum(sizes * ~keys)]
        busy = between[starts + length] - between[starts]
        count = min(max(self.frames // spacing, 1), most)
        places = (np.arange(count) + 0.5) * self.frames / count - length / 2
        busiest = np.argmax(busy)
        places[np.argmin(np.abs(places - starts[busiest]))] = starts[busiest]
        chosen = np.unique(np.abs(starts - places[:, None]).argmin(axis=1))
        key_bytes = (sizes * keys).sum() * length / self.frames
        return [Stretch(float(times[starts[each]]), length, float(busy[each] + key_bytes)) for each in chosen]

    def read(self, stretch: Stretch) -> Iterator[Frame]:
        """Its bands, timed on the file's clock."""
        settings = self._from(max(stretch.start_s - float(self.first.span) / 4, self.settings.start_s))
        for frame in islice(frames_of(settings, frozenset({"quantisers"})), stretch.frames):
            if frame.layout != self.first.layout:
                raise MediaError("its pictures change their size or format")
            yield self.banded(frame).replace(time=float(frame.time) + settings.start_s)

    def banded(self, frame: Frame) -> Frame:
        """Upright or not, a sample is encoded as it lies."""
        frame = frame.replace(rotation=0, mirrored=False, original=None, alpha=None)
        if len(self.bands) == frame.height:
            return frame
        steps = [frame.subsampling(plane)[0] for plane in frame.planes]
        planes = [plane[self.bands[::step] // step] for plane, step in zip(frame.planes, steps, strict=True)]
        quantisers = frame.quantisers
        if quantisers:
            rows = self.bands[::_MACROBLOCK] // _MACROBLOCK
            quantisers = Quantisers(quantisers.codec, quantisers.steps[rows], quantisers.matrix)
        return frame.replace(planes=planes, quantisers=quantisers, pixels=frame.pixels, loss_mask=None)

    def _from(self, start_s: float) -> InputSettings:
        return self.settings.model_copy(update={"start_s": start_s if start_s > 1e-3 else 0})


def _bands(frame: Frame) -> np.ndarray:
    """The rows of a few bands, spread over the picture, on the codec's grid."""
    rows = _MOST_PIXELS // frame.width
    if rows >= frame.height * 0.9 or frame.height < 4 * _THINNEST_BAND:
        return np.arange(frame.height)
    count = min(max(rows // _THINNEST_BAND, 2), _MOST_BANDS)
    height = max(rows // count, _THINNEST_BAND) // _MACROBLOCK * _MACROBLOCK
    tops = ((np.arange(count) + 0.5) * frame.height / count - height / 2) // _MACROBLOCK * _MACROBLOCK
    return (tops.astype(int)[:, None] + np.arange(height)).ravel()
