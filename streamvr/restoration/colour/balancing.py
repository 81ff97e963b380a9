"""Following a cast over time, and taking it out of the chroma planes. Luma stays as it is."""

import math
from collections import deque

import numpy as np

from streamvr.frame import Frame
from streamvr.kernels.canvas import kernel_input
from streamvr.kernels.jit import kernel
from streamvr.restoration.colour.light import GAMMA, cast_of, to_rgb
from streamvr.restoration.thumbnails import black_and_white

_READING_INTERVAL_S, _READINGS = 0.4, 20
_EASING_S = 1.5
_LENIENCE = 0.7  # a cast that is being removed is believed until it is this much weaker
_WEAKEST_CHANNEL = 0.15  # one that is weaker than this holds little but noise, and is not raised further
_WHITE, _WHITE_RAMP = 0.76, 0.16  # what is this bright in R, G and B alike is a lamp or a caption
_PEDESTAL = 0.02  # keeps a ratio of two blacks finite


class CastMeter:
    """Give `light` each frame of a stream in turn."""

    def __init__(self) -> None:
        self._readings: deque[np.ndarray | None] = deque(maxlen=_READINGS)
        self._aim, self._logs = np.zeros(3), np.zeros(3)
        self._time = self._unread_s = 0.0

    def light(self, frame: Frame) -> np.ndarray | None:
        """The cast in linear RGB, or None. It follows the majority of the last 8 seconds."""
        passed, self._time = min(max(float(frame.time) - self._time, 0), 1), float(frame.time)
        self._unread_s += passed
        if not self._readings or (frame.scene_cut and frame.arrived is None):
            self._readings.clear()
            self._read(frame)
            self._logs = self._aim
        elif self._unread_s >= _READING_INTERVAL_S:
            self._read(frame)
        self._logs = self._aim + (self._logs - self._aim) * math.exp(-passed / _EASING_S)
        return np.exp(self._logs) if np.abs(self._logs).max() > 0.01 else None

    def _read(self, frame: Frame) -> None:
        active, self._unread_s = bool(self._aim.any()), 0.0
        self._readings.append(cast_of(frame, _LENIENCE if active else 1))
        casts = [light for light in self._readings if light is not None]
        believed = len(casts) > (0.35 if active else 0.65) * len(self._readings)
        self._aim = np.median(np.log(casts), axis=0) if believed else np.zeros(3)


def balanced(frame: Frame, light: np.ndarray) -> Frame:
    """Its unrounded samples are balanced too."""
    result = frame.with_planes(_balanced(frame, light))
    if frame.unrounded is None:
        return result
    return result.replace(unrounded=_balanced(frame.replace(planes=frame.unrounded, depth=16), light))


def matrices(frame: Frame, light: np.ndarray) -> np.ndarray:
    """Both take Y, U and V: one to R, G and B, and one to the balanced Y, U and V."""
    rgb = to_rgb(frame)
    gains = np.maximum(light / light.max(), _WEAKEST_CHANNEL) ** (-1 / GAMMA)
    balance = np.linalg.solve(rgb, gains[:, None] * rgb)
    given = np.linalg.solve(rgb, light ** (1 / GAMMA))
    left = balance @ given
    balance[1:] -= np.outer(left[1:] / left[0], balance[0])  # what the gains leave of the cast is subtracted
    return np.stack([rgb, balance * given[0] / left[0]]).astype(np.float32)


def _balanced(frame: Frame, light: np.ndarray) -> tuple[np.ndarray, ...]:
    luma, blue, red = map(kernel_input, frame.planes)
    black, white = black_and_white(frame)
    levels = np.array([black, white - black, 1 << (frame.depth - 1), frame.peak], np.float32)
    down, across = frame.subsampling(blue)
    rows = np.minimum(np.arange(len(blue)) * down, len(luma) - 1)
    targets = np.empty(blue.shape, blue.dtype), np.empty(red.shape, red.dtype)
    balance_chroma(kernel_input(luma[rows, ::across]), blue, red, matrices(frame, light), levels, *targets)
    return frame.luma, *targets


def plain_balance(yuv: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """U and V for Y, U and V that are stacked last, on a scale of 1."""
    rgb, new = yuv @ matrices[0].T, yuv @ matrices[1].T
    to_same_luma = (yuv[..., :1].clip(0) + _PEDESTAL) / (new[..., :1].clip(0) + _PEDESTAL)
    spared = ((rgb.min(axis=-1, keepdims=True) - _WHITE) / _WHITE_RAMP).clip(0, 1)
    return spared * yuv[..., 1:] + (1 - spared) * new[..., 1:] * to_same_luma.clip(0, 2)


@kernel
def balance_chroma(
    luma: np.ndarray,
    blue: np.ndarray,
    red: np.ndarray,
    matrices: np.ndarray,
    levels: np.ndarray,
    new_blue: np.ndarray,
    new_red: np.ndarray,
) -> None:
    """`luma` has the size of the chroma planes. `levels` are black, the span to white, grey and the peak."""
    black, span, grey, peak = levels[0], levels[1], levels[2], levels[3]
    zero, one, half, pedestal = np.float32(0), np.float32(1), np.float32(0.5), np.float32(_PEDESTAL)
    (_, _, r_v), (_, g_u, g_v), (_, b_u, _) = matrices[0]
    (y_y, y_u, y_v), (u_y, u_u, u_v), (v_y, v_u, v_v) = matrices[1]
    for row in range(blue.shape[0]):
        for x in range(blue.shape[1]):
            y = (np.float32(luma[row, x]) - black) / span
            u, v = (np.float32(blue[row, x]) - grey) / span, (np.float32(red[row, x]) - grey) / span
            weakest = y + min(r_v * v, g_u * u + g_v * v, b_u * u)
            spared = min(max((weakest - np.float32(_WHITE)) / np.float32(_WHITE_RAMP), zero), one)
            ratio = (max(y, zero) + pedestal) / (max(y_y * y + y_u * u + y_v * v, zero) + pedestal)
            share = (one - spared) * min(ratio, np.float32(2))
            new_u = spared * u + share * (u_y * y + u_u * u + u_v * v)
            new_v = spared * v + share * (v_y * y + v_u * u + v_v * v)
            new_blue[row, x] = np.int32(min(max(grey + new_u * span + half, zero), peak))
            new_red[row, x] = np.int32(min(max(grey + new_v * span + half, zero), peak))
