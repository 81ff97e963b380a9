"""Holding the still parts of a stream, with a look-ahead."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.restoration.holding.blocks import BLOCK, Difference, compare
from streamvr.restoration.holding.key_frames import KeyFrames
from streamvr.restoration.holding.light import Light, ShownLight
from streamvr.restoration.holding.picture import HeldPicture
from streamvr.restoration.holding.runs import Runs
from streamvr.restoration.holding.small_movers import SmallMovers
from streamvr.restoration.holding.stillness import SETTLED, Stillness

_NO_PLANES = (np.zeros((1, 1), np.uint8),)


class _Waiting(NamedTuple):
    frame: Frame  # without its samples
    light: np.ndarray
    key: bool


class Holder:
    """For frames of the layout of `first`. Push that one too, and flush after the last."""

    def __init__(self, first: Frame, longest_gop_s: float, most_waiting: int) -> None:
        self._longest_gop_s, self._most_waiting = longest_gop_s, most_waiting
        self._grid = grid = -(-first.height // BLOCK), -(-first.width // BLOCK)
        self._shapes, self._depth = [plane.shape for plane in first.planes], first.depth
        planes = self._padded(first)
        self._runs, self._picture = Runs(planes, grid, first.depth), HeldPicture(planes, grid, first.depth)
        self._light, self._stillness = Light(len(planes), grid), Stillness(planes, first.depth)
        self._key_frames = KeyFrames(first.time, longest_gop_s)
        self._waiting: deque[_Waiting] = deque()
        self._shown_light, self._small_movers = ShownLight(self._light), SmallMovers(grid, first.depth)
        self._frames, self._changed = 0, 0.0

    @property
    def still_share(self) -> float:
        """Of all blocks so far."""
        return 1 - self._changed / max(self._frames, 1)

    def push(self, frame: Frame) -> Iterator[Frame]:
        """Gives the frames that can wait no longer."""
        planes = self._padded(frame)
        changed = self._compare(planes, key=frame.picture_type == "I")
        share = np.count_nonzero(changed) / changed.size
        self._frames, self._changed = self._frames + 1, self._changed + share
        key = self._key_frames.is_due(frame.time, frame.span, share)
        self._runs.add(planes, self._light.level, changed, renew=key)
        hollow = frame.replace(
            planes=_NO_PLANES, depth=8, quantisers=None, motion_vectors=None, original=None
        )
        self._waiting.append(_Waiting(hollow, self._light.nodes, key))
        while (
            self._runs.is_full
            or len(self._waiting) > self._most_waiting
            or frame.time - self._waiting[0].frame.time >= self._longest_gop_s
        ):
            yield self._next()

    def flush(self) -> Iterator[Frame]:
        while self._waiting:
            yield self._next()

    def _compare(self, planes: Planes, key: bool) -> np.ndarray:
        """Which blocks begin a new run."""
        lengths = self._runs.lengths
        found = compare(planes, self._runs.sums, lengths, self._depth)
        if not self._frames:
            return np.ones(self._grid, bool)
        self._stillness.read_noise(planes, lengths, key)
        departures = found[:, 0] - self._light.level + self._runs.light_sums / lengths
        self._light.follow(departures, lengths >= SETTLED)
        return self._stillness.changed(Difference(*found[0]), departures)

    def _next(self) -> Frame:
        frame, light, key = self._waiting.popleft()
        level = self._shown_light.level(light, (each.light for each in self._waiting), afresh=key)
        shown = self._picture.show(self._runs.take(), level)
        planes = [plane[:rows, :columns] for plane, (rows, columns) in zip(shown, self._shapes, strict=True)]
        figures = {**frame.figures, "key_frame": 1} if key else frame.figures
        maps = {"finer": self._small_movers.find(shown[0])}
        return frame.replace(planes=planes, depth=self._depth, figures=figures, maps=maps)

    def _padded(self, frame: Frame) -> Planes:
        """To whole blocks, in read-only planes without gaps, so that the kernel is compiled once."""
        planes = []
        for plane in frame.planes:
            sizes = zip(self._grid, frame.subsampling(plane), plane.shape, strict=True)
            missing = [(0, blocks * BLOCK // step - size) for blocks, step, size in sizes]
            whole = missing == [(0, 0), (0, 0)]
            planes.append(np.ascontiguousarray(plane) if whole else np.pad(plane, missing, "edge"))
            planes[-1].setflags(write=False)
        return tuple(planes)


def hold_still(frames: Iterable[Frame], longest_gop_s: float, most_waiting: int) -> Iterator[Frame]:
    for (_, has_alpha), alike in groupby(frames, lambda frame: (frame.layout, frame.alpha is not None)):
        first = next(alike)
        holder = Holder(first, longest_gop_s, most_waiting)
        for frame in chain([first], alike):
            yield from [frame] if has_alpha else holder.push(frame)
        yield from holder.flush()
