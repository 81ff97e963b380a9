"""Dividing flicker out of each frame."""

from collections import deque

import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.kernels.canvas import kernel_input
from streamvr.kernels.jit import kernel
from streamvr.restoration.flicker.meter import Flicker, FlickerMeter
from streamvr.restoration.thumbnails import black_and_white

_SHOULDER = 0.12  # of the way from black to white: there a burnt highlight is spared more and more


class Deflickerer:
    """A filter for `filter_shots`, which holds `delay` frames to see what follows them."""

    def __init__(self, delay: int) -> None:
        self._delay = delay
        self._meter = FlickerMeter()
        self._held: deque[Frame] = deque()

    def push(self, frame: Frame) -> list[Planes]:
        self._meter.see(frame)
        self._held.append(frame)
        return [self._next()] if len(self._held) > self._delay else []

    def flush(self) -> list[Planes]:
        rest = [self._next() for _ in range(len(self._held))]
        self._meter = FlickerMeter()
        return rest

    def _next(self) -> Planes:
        frame = self._held.popleft()
        flicker = self._meter.flicker(age=len(self._held))
        return frame.planes if flicker is None else steadied(frame, flicker)


def steadied(frame: Frame, flicker: Flicker) -> Planes:
    black, white = black_and_white(frame)
    planes = tuple(np.empty(plane.shape, plane.dtype) for plane in frame.planes)
    bands = (np.arange(len(flicker.log_gains)) + 0.5) / len(flicker.log_gains)
    for index, (plane, target) in enumerate(zip(frame.planes, planes, strict=True)):
        log_gains = np.interp((np.arange(len(plane)) + 0.5) / len(plane), bands, flicker.log_gains)
        gains = np.exp(-log_gains * (flicker.in_colour if index else 1)).astype(np.float32)
        zero = 1 << (frame.depth - 1) if index else black
        spared_from = white - _SHOULDER * (white - black) if flicker.clipped and not index else frame.peak
        levels = np.array([zero, spared_from, _SHOULDER * (white - black), frame.peak], np.float32)
        scale_rows(kernel_input(plane), gains, levels, target)
    return planes


def plain_scale_rows(plane: np.ndarray, gains: np.ndarray, levels: np.ndarray) -> np.ndarray:
    zero, spared_from, shoulder, peak = levels
    spared = ((plane - spared_from) / shoulder).clip(0, 1)
    scaled = zero + (plane - zero) * (gains[:, None] + (1 - gains[:, None]) * spared)
    return scaled.clip(0, np.maximum(plane, min(spared_from + shoulder, peak)))


@kernel
def scale_rows(plane: np.ndarray, gains: np.ndarray, levels: np.ndarray, target: np.ndarray) -> None:
    zero, spared_from, per_shoulder = levels[0], levels[1], np.float32(1) / levels[2]
    ceiling, none, whole = min(levels[1] + levels[2], levels[3]), np.float32(0), np.float32(1)
    for y in range(plane.shape[0]):
        gain = gains[y]
        for x in range(plane.shape[1]):
            sample = np.float32(plane[y, x])
            spared = min(max((sample - spared_from) * per_shoulder, none), whole)
            scaled = zero + (sample - zero) * (gain + (whole - gain) * spared)
            target[y, x] = np.int32(min(max(scaled, none), max(sample, ceiling)) + np.float32(0.5))
