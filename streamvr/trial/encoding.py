"""The encoder's settings for a quality, and a trial encode with them."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from streamvr.frame import Frame
from streamvr.media.input.looking import Packets, frames_of, packets_of
from streamvr.media.input.settings import InputSettings
from streamvr.media.output.containers import container_for
from streamvr.media.output.video import codecs
from streamvr.node import Quiet
from streamvr.nodes.encode import Encode

Scene = Literal["busy", "idle"]
# x264 and x265 refine a block by how long it lasts, with a strength of 1 − qcomp. At full strength, the
# quantiser of what lasts is so far below the CRF, and that of what moves so far above it.
_STILL_OFFSET, _MOVING_OFFSET = 16, 7
_STRENGTHS = {"libx264": (0.1, 0.6), "libx265": (0.1, 0.5)}
USUAL_SPREAD = 0.4 * (_STILL_OFFSET + _MOVING_OFFSET)
_LOOK_AHEAD_PIXELS, _LOOK_AHEADS = 200e6, (20, 60)
_HELD = ("scenecut=0", "aq-mode=1", "aq-strength=0.001")  # adaptive quantisation lets regions through
_B_FRAMES = {"busy": 0, "idle": 16}  # an empty one has half the bytes of a P-frame, but they blur what moves
_QUICK = ("subme=6", "trellis=1")  # of all that slower presets do, these pay where most is still
_NO_KEY_FRAMES = "9999"  # but those that `hold` asks for
_PRESETS = ((0.25e6, "slow"), (1e6, "medium"), (np.inf, "faster"))  # by the pixels of a picture
_SCALES = {"libvpx": 1.5, "libvpx-vp9": 1.6, "libsvtav1": 1.6}  # theirs run to 63


@dataclass(frozen=True)
class Quality:
    """As quantisers of H.264, in which 6 more are twice as coarse."""

    still: float
    moving: float

    def coarser(self, steps: float) -> "Quality":
        return Quality(self.still + steps, self.moving + steps)


class Encoding:
    """For one output, whose `first` frame is given whole. Only video that is held has a `scene`."""

    def __init__(
        self, sink: Encode, first: Frame, scene: Scene | None = None, *, quick: bool = False
    ) -> None:
        container = container_for(sink.location, sink.format, sink.codec)
        self.codec, _ = codecs.choose(sink, container, first, live=False)
        self._sink, self._scene, self._pixels = sink, scene, first.luma.size
        slowest = next(
            name for most, name in _PRESETS if self._pixels * (4 if self.codec == "libx265" else 1) <= most
        )
        self._preset = sink.preset or ("veryfast" if quick else slowest)

    def attainable(self, quality: Quality) -> Quality:
        """The nearest that is nowhere coarser."""
        crf, strength = self._crf_and_strength(quality)
        return Quality(crf - _STILL_OFFSET * strength, crf + _MOVING_OFFSET * strength)

    def options(self, quality: Quality) -> dict[str, Any]:
        """Of the `encode` node."""
        crf, strength = self._crf_and_strength(quality)
        raw = {"g": _NO_KEY_FRAMES} if self._scene else {}
        if self.codec not in _STRENGTHS:
            scaled = round(crf * _SCALES.get(self.codec, 1))
            return {"codec": self.codec, "crf": min(scaled, 63), "options": raw | self._sink.options}
        parameters = [f"qcomp={1 - strength:.2f}"]
        if self._scene:
            frames = round(np.clip(_LOOK_AHEAD_PIXELS / self._pixels, *_LOOK_AHEADS))
            parameters += [f"rc-lookahead={frames}", f"bframes={_B_FRAMES[self._scene]}", *_HELD]
            parameters += _QUICK if self._preset == "veryfast" and self.codec == "libx264" else []
        raw |= {"tune": "psnr", f"{self.codec[3:]}-params": ":".join(parameters)}
        return {"codec": self.codec, "crf": crf, "preset": self._preset, "options": raw | self._sink.options}

    @contextmanager
    def written(self, frames: Sequence[Frame], quality: Quality) -> Iterator[tuple[Packets, Iterator[Frame]]]:
        """The packets and the pictures of a file of these frames."""
        with tempfile.TemporaryDirectory(prefix="streamvr-") as folder:
            path, start = os.path.join(folder, "trial.mkv"), frames[0].time
            timed = (frame.replace(time=frame.time - start, pixels="changed") for frame in frames)
            Encode(url=path, **self.options(quality)).run(Quiet(), timed)
            yield packets_of(path), frames_of(InputSettings(url=path))

    def _crf_and_strength(self, quality: Quality) -> tuple[float, float]:
        wanted = (quality.moving - quality.still) / (_STILL_OFFSET + _MOVING_OFFSET)
        strength = round(float(np.clip(wanted, *_STRENGTHS.get(self.codec, (0.4, 0.4)))), 2)
        crf = min(quality.still + _STILL_OFFSET * strength, quality.moving - _MOVING_OFFSET * strength)
        return round(float(np.clip(crf, 4, 51)), 1), strength
