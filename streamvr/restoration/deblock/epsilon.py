"""Aihara and Arakawa's spatio-temporal ε-filter: a low-pass filter that ignores differences beyond ε."""

from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.kernels.canvas import MARGIN, Canvas
from streamvr.kernels.pool import parallel_map, thread_count
from streamvr.restoration.deblock.epsilon_kernel import TILE, reuse, smooth

_MACROBLOCK = 16


@dataclass(frozen=True, eq=False)
class Settings:
    """Weights sum to 1, and have odd sides. The thresholds are in 8-bit levels."""

    spatial_weights: np.ndarray
    spatial_epsilon: float
    temporal_weights: np.ndarray  # earliest first
    temporal_epsilon: float
    shortcut_threshold: float | None = None


class EpsilonFilter:
    """A `ShotFilter`. It adds the tiles that it `filtered` and `reused` in space to `tiles`."""

    def __init__(self, first: Frame, settings: Settings, tiles: Counter[str]) -> None:
        self._planes = [_Plane(plane, first, settings) for plane in first.planes]
        self._settings, self._tiles = settings, tiles
        self._reach = len(settings.temporal_weights) // 2
        # Pictures are known by their layers, which are the same in the stack of every plane.
        self._window: deque[int] = deque(maxlen=len(settings.temporal_weights))  # filtered in space
        self._reference: tuple[int, ...] = ()  # the last picture that is not a B-picture, and its result
        self._waiting = 0

    def push(self, frame: Frame) -> list[Planes]:
        source, target = sorted(set(range(len(self._planes[0].layers))) - {*self._window, *self._reference})[
            :2
        ]
        vectors = _backward_vectors(frame) if self._reference else None
        parallel_map(lambda i: self._planes[i].layers[source].load(frame.planes[i]), range(len(frame.planes)))
        for plane in self._planes:
            reused = plane.filter_in_space(source, target, self._reference, vectors)
            self._tiles.update(reused=int(reused.sum()), filtered=int((~reused).sum()))
        if frame.picture_type != "B" and self._settings.shortcut_threshold is not None:
            self._reference = (source, target)
        self._window.append(target)
        self._waiting += 1
        return [self._finish()] if self._waiting > self._reach else []

    def flush(self) -> list[Planes]:
        rest = [self._finish() for _ in range(self._waiting)]
        self._window.clear()
        self._reference = ()
        return rest

    def _finish(self) -> Planes:
        """Filter the oldest waiting picture in time. The window mirrors at the ends of the shot."""
        centre = len(self._window) - self._waiting
        neighbours = np.pad(self._window, self._reach, "reflect")[centre : centre + 2 * self._reach + 1]
        self._waiting -= 1
        return tuple(plane.filter_in_time(neighbours) for plane in self._planes)


def _backward_vectors(frame: Frame) -> np.ndarray | None:
    """The decoder's (dy, dx) into the past for each macroblock, or zero where it has none."""
    if frame.motion_vectors is None or frame.picture_type == "I":
        return None
    records = frame.motion_vectors
    past = records["source"] < 0
    vectors = np.zeros((-(-frame.height // _MACROBLOCK), -(-frame.width // _MACROBLOCK), 2), np.float32)
    rows = (records["dst_y"][past] // _MACROBLOCK).clip(0, vectors.shape[0] - 1)
    columns = (records["dst_x"][past] // _MACROBLOCK).clip(0, vectors.shape[1] - 1)
    for axis, name in enumerate(("motion_y", "motion_x")):
        vectors[rows, columns, axis] = records[name][past] / records["motion_scale"][past].clip(1)
    return vectors


class _Plane:
    def __init__(self, plane: np.ndarray, frame: Frame, settings: Settings) -> None:
        # Besides the window: the reference and its result, and a new picture and its result.
        self.layers = [Canvas(plane.shape, frame.depth) for _ in range(len(settings.temporal_weights) + 4)]
        self._stack = np.zeros((len(self.layers), *self.layers[0].samples.shape), np.uint16)
        for canvas, samples in zip(self.layers, self._stack, strict=True):
            canvas.samples = samples
        self._shape, self._dtype, self._settings = plane.shape, plane.dtype, settings
        self._depth, self._subsampling = frame.depth, frame.subsampling(plane)
        self._grid = (-(-plane.shape[0] // TILE), -(-plane.shape[1] // TILE))
        step = -(-self._grid[0] // thread_count())
        self._bands = [slice(row, row + step) for row in range(0, self._grid[0], step)]

    def filter_in_space(
        self, source: int, target: int, reference: tuple[int, ...], vectors: np.ndarray | None
    ) -> np.ndarray:
        """Returns which tiles took the shortcut."""
        weights = self._settings.spatial_weights
        steps = np.arange(len(weights)) - len(weights) // 2
        taps = _taps(
            np.add.outer(steps * self._stack.shape[2], steps), weights, self._settings.spatial_epsilon
        )
        reused = np.zeros(self._grid, bool)
        origins = None if vectors is None else self._origins(vectors)
        threshold = _wide(self._settings.shortcut_threshold or 0)

        def work(band: slice) -> None:
            if origins is not None:
                reuse(
                    self._stack,
                    (source, target, *reference),
                    band.start,
                    origins[band],
                    threshold,
                    reused[band],
                )
            smooth(
                self._stack,
                source,
                self._stack[target, MARGIN:, MARGIN:],
                16,
                band.start,
                reused[band],
                *taps,
            )

        parallel_map(work, self._bands)
        self.layers[target].mirror()
        return reused

    def filter_in_time(self, window: np.ndarray) -> np.ndarray:
        source = int(window[len(window) // 2])
        offsets = (window - source) * self._stack[0].size
        taps = _taps(offsets, self._settings.temporal_weights, self._settings.temporal_epsilon)
        skipped, result = np.zeros(self._grid, bool), np.empty(np.multiply(self._grid, TILE), self._dtype)

        def work(band: slice) -> None:
            smooth(self._stack, source, result, self._depth, band.start, skipped[band], *taps)

        parallel_map(work, self._bands)
        return result[: self._shape[0], : self._shape[1]]

    def _origins(self, vectors: np.ndarray) -> np.ndarray:
        """Where each tile came from, to the nearest pixel and within the picture."""
        origins = np.empty((*self._grid, 2), np.int32)
        down, across = self._subsampling
        for axis, tiles in enumerate(np.indices(self._grid, sparse=True)):
            moves = vectors[::down, ::across, axis] / self._subsampling[axis]
            origins[..., axis] = np.rint(tiles * TILE + moves).clip(0, tiles.max() * TILE)
        return origins


def _taps(offsets: np.ndarray, weights: np.ndarray, epsilon: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The last arguments of `smooth`, without the taps that can change nothing."""
    used = (offsets != 0) & (weights != 0) & (epsilon > 0)
    return offsets[used].astype(np.int64), weights[used].astype(np.float32), _wide(epsilon)


def _wide(levels: float) -> float:
    """From 8-bit levels to a canvas's."""
    return levels * 256.0
