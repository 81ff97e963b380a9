"""The `auto` method: carry the key frames' detail along dense motion."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.kernels.pool import parallel_map
from streamvr.restoration.mixedres.flow import Matcher
from streamvr.restoration.mixedres.fusion import enlarge_alone, fuse, likeness
from streamvr.restoration.mixedres.patches import blend_patches, grid_shape, with_margin
from streamvr.restoration.mixedres.sampling import Shape, plane_shapes, shrink, to_levels, to_samples


class _Key:
    """What is worked out once for a key frame."""

    def __init__(self, frame: Frame, small: Frame) -> None:
        self.time, self.shape = frame.time, frame.luma.shape
        # Motion need not be known more densely than there are patches.
        self.flow_shape = tuple(map(min, small.luma.shape, grid_shape(self.shape)))
        planes = [to_levels(plane, frame.depth) for plane in frame.planes]
        self.sources = [with_margin(plane) for plane in planes]
        self.matcher = Matcher(planes[0], self.flow_shape)


class _Match(NamedTuple):
    key: _Key
    flow: np.ndarray
    weight: np.ndarray
    trust: float
    exposure: tuple[float, float]  # the gain and the offset that make the key frame as bright as the frame


class DetailTransfer:
    def __init__(self) -> None:
        self._keys: dict[Frame, _Key] = {}

    def rebuild(self, frames: Sequence[Frame], keys: Sequence[Frame], size: tuple[int, int]) -> list[Planes]:
        self._keys = {key: self._keys.get(key) or _Key(key, frames[0]) for key in keys}
        pairs = list(product(frames, self._keys.values()))
        trusted: dict[Frame, list[_Match]] = {frame: [] for frame in frames}
        for (frame, _), match in zip(pairs, parallel_map(lambda pair: _match(*pair), pairs), strict=True):
            if match.trust > 0:
                trusted[frame].append(match)
        shapes = plane_shapes(keys[0] if keys else frames[0], size)

        def rebuild_plane(job: tuple[int, Frame]) -> np.ndarray:
            index, frame = job
            small, noise = to_levels(frame.planes[index], frame.depth), _coding_noise(frame)
            if not (matches := trusted[frame]):
                return to_samples(enlarge_alone(small, shapes[index], noise), frame.depth)
            predicted, trust = _predict(matches, index, shapes[index]), max(match.trust for match in matches)
            return to_samples(fuse(small, predicted, trust, noise), frame.depth)

        planes = parallel_map(rebuild_plane, product(range(len(shapes)), frames))
        return [tuple(planes[first :: len(frames)]) for first in range(len(frames))]


def compile_kernels() -> None:
    key = Frame((np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8),))
    DetailTransfer().rebuild([key.with_planes([shrink(key.luma, (16, 16))])], [key], (64, 64))


def _match(frame: Frame, key: _Key) -> _Match:
    matcher, small = key.matcher, shrink(to_levels(frame.luma, frame.depth), key.flow_shape)
    flow = matcher.search(small)
    gain, offset = _exposure(small, matcher.predict(flow))
    small = (small - offset) / gain
    flow = matcher.refine(small, flow)
    predicted = matcher.predict(flow)
    trust = likeness(small, predicted)
    nearness = (abs(float(frame.time - key.time)) + 1e-3) ** -0.4
    weight = (
        trust
        * nearness
        * (matcher.sees(flow) + np.float32(0.05))
        / (matcher.misfit(small, flow, predicted) + 0.5)
    )
    return _Match(key, flow, weight, trust, (gain, offset))


def _exposure(small: np.ndarray, predicted: np.ndarray) -> tuple[float, float]:
    """Fades and a camera's exposure control change a whole picture. Slight changes are left to `fuse`."""
    gain = float(np.clip((small.std() + 0.1) / (predicted.std() + 0.1), 0.2, 5))
    offset = float(small.mean() - gain * predicted.mean())
    as_it_is, adjusted = np.abs(small - predicted).mean(), np.abs(small - gain * predicted - offset).mean()
    return (gain, offset) if adjusted < 0.8 * as_it_is else (1, 0)


def _predict(matches: list[_Match], index: int, shape: Shape) -> np.ndarray:
    rows, columns = grid_shape(shape)
    sources, tables = [], []
    for turn, (key, flow, weight, _, (gain, offset)) in enumerate(matches):
        right, down = flow[0] * (shape[1] / key.shape[1]), flow[1] * (shape[0] / key.shape[0])
        table = np.stack([cv2.resize(each, (columns, rows)) for each in (right, down, weight)])
        # Half of the patches are enough, as on a chessboard; two key frames take a colour each.
        if min(rows, columns) > 1:
            table[2, 0::2, 1 - turn :: 2] = table[2, 1::2, turn::2] = 0
            if index:  # for chroma, so is a quarter
                table[2, 1 - turn :: 2] = 0
        if index:
            offset = 128 * (1 - gain)
        source = key.sources[index]
        sources.append(source if (gain, offset) == (1, 0) else source * gain + offset)
        tables.append(table)
    return blend_patches(sources, tables)


def _coding_noise(frame: Frame) -> float:
    """The variance that quantising adds if every coefficient is coded; 0 if that is not known."""
    if frame.quantisers is None:
        return 0
    weights = 1 if frame.quantisers.matrix is None else frame.quantisers.matrix.mean()
    step = float(frame.quantisers.steps.mean() * weights)
    return step**2 / 12 if step > 1 else 0  # lossless H.264 states a step too
