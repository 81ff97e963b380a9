"""The two trials: of holding a fixed camera's still parts, and of the filters on any footage."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, tee

import numpy as np

from streamvr.frame import Frame
from streamvr.media.input.looking import frames_of
from streamvr.media.input.settings import InputSettings
from streamvr.node import Quiet
from streamvr.nodes.denoise import Denoise
from streamvr.nodes.hold import Hold
from streamvr.restoration.diagnosis.coding import is_looped
from streamvr.restoration.holding.holder import Holder
from streamvr.trial.encoding import Encoding, Quality, Scene
from streamvr.trial.sampling import Footage, Stretch
from streamvr.trial.scoring import SEEN_MOVING, FilterScorer, Score, StillScorer, mean_score
from streamvr.trial.tuning import Try

_HELD_GOPS, _HELD_LENGTHS, _FILTERED_LENGTH = 5, (250, 600), 48  # of a stretch; lengths are in frames
_HELD_STRETCHES, _FILTERED_STRETCHES = (3000, 3), (100, 4)  # the frames of the file for each, and the most
_SEEN_SHARE = 0.8  # of a stretch; the rest is held back
_GLANCE = 60  # frames, after which a camera that moves is given up
_LEAST_STILL = 0.3


@dataclass(frozen=True)
class _Sample:
    stretch: Stretch
    restored: list[Frame]
    scorer: FilterScorer | StillScorer


@dataclass(frozen=True)
class Trial:
    """Restored samples of a file, which can be encoded at any quality and scored."""

    footage: Footage
    samples: list[_Sample]
    gop_s: float  # between the key frames of the output

    @property
    def removed(self) -> float:
        return float(np.mean([sample.scorer.removed for sample in self.samples]))

    @property
    def noise(self) -> float:
        return float(np.mean([sample.scorer.noise for sample in self.samples]))

    @property
    def tolerance(self) -> float:
        """By so much the whole file's loss may seem larger than it is."""
        return float(np.mean([sample.scorer.tolerance for sample in self.samples]))

    @property
    def scene(self) -> Scene:
        return "busy" if any(sample.scorer.moving_share > SEEN_MOVING for sample in self.samples) else "idle"

    def attempt(self, encoding: Encoding, quality: Quality) -> Try:
        quality, scores, spent = encoding.attainable(quality), [], 0.0
        seconds = np.ptp(self.footage.packets.times)
        keys_per_frame = (1 + seconds // self.gop_s) / self.footage.frames
        for sample in self.samples:
            with encoding.written(sample.restored, quality) as (packets, frames):
                wanted = set(sample.scorer.scored)
                scores.append(sample.scorer.score(frame for at, frame in enumerate(frames) if at in wanted))
            per_frame = packets.sizes[1:].sum() / len(packets.sizes) + packets.sizes[0] * keys_per_frame
            spent += per_frame * sample.stretch.frames / self.footage.share
        return Try(quality, mean_score(scores), spent / sum(each.stretch.bytes for each in self.samples))

    def score(self, path: str) -> Score:
        """Of the finished file, at the places of the samples."""
        result = InputSettings(url=path)
        shift = float(next(frames_of(result)).time - self.footage.first.time) - self.footage.settings.start_s
        scores = []
        for sample in self.samples:
            times = [float(sample.restored[at].time) + shift for at in sample.scorer.scored]
            scores.append(sample.scorer.score(map(self.footage.banded, _frames_at(result, times))))
        return mean_score(scores)


def holding_trial(footage: Footage, denoise: Denoise | None = None) -> Trial | None:
    """None if the camera moves."""
    samples, hold = [], Hold()
    length = int(np.clip(_HELD_GOPS * footage.gop, *_HELD_LENGTHS))
    for stretch in footage.stretches(length, *_HELD_STRETCHES):
        frames = footage.read(stretch)
        given, kept = tee(islice(frames, footage.key_near(stretch, _SEEN_SHARE)))
        filtered, kept_filtered = tee(denoise.run(Quiet(), given) if denoise else given)
        if not (held := _held(filtered, hold)) or not (unseen := list(frames)):
            return None
        samples.append(_Sample(stretch, held, StillScorer(list(kept), list(kept_filtered), held, unseen)))
    return Trial(footage, samples, hold.look_ahead_s)


def filtering_trial(footage: Footage, denoise: Denoise, context: Quiet, gop_s: float) -> Trial:
    """The filter's findings go to the `context`."""
    samples = []
    for stretch in footage.stretches(_FILTERED_LENGTH, *_FILTERED_STRETCHES):
        given = list(footage.read(stretch))
        restored = list(denoise.run(context, iter(given)))
        samples.append(
            _Sample(stretch, restored, FilterScorer(given, restored, is_looped(footage.first.codec)))
        )
    return Trial(footage, samples, gop_s)


def _held(frames: Iterable[Frame], hold: Hold) -> list[Frame]:
    held: list[Frame] = []
    holder = None
    for count, frame in enumerate(frames, 1):
        holder = holder or Holder(frame, hold.look_ahead_s, hold.delay(live=False))
        held += holder.push(frame)
        if count >= _GLANCE and holder.still_share < _LEAST_STILL / 2:
            return []
    return [*held, *holder.flush()] if holder and holder.still_share >= _LEAST_STILL else []


def _frames_at(file: InputSettings, times: Sequence[float]) -> Iterator[Frame]:
    start_s, wanted = max(times[0] - 1, 0), list(reversed(times))
    for frame in frames_of(file.model_copy(update={"start_s": start_s})):
        while wanted and frame.time + frame.span / 2 + start_s > wanted[-1]:
            wanted.pop()
            yield frame
        if not wanted:
            return
