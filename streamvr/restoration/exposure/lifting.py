"""Lifting a frame: a local filter on each plane, and then the tone curve.

The filter is He and Sun's fast guided filter. It makes each sample `gain * sample + offset`, with both
worked out on a coarse grid from the local mean and variance. Neither reaches across a strong edge.
"""

from functools import partial

import cv2
import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.kernels.canvas import kernel_input
from streamvr.kernels.jit import kernel
from streamvr.kernels.pool import run_jobs
from streamvr.restoration.exposure import curve
from streamvr.restoration.exposure.curve import COLOUR_FROM, COLOUR_NOISE, MOST_GROWTH, STRAIGHT, TINT, VIVID
from streamvr.restoration.thumbnails import black_and_white, moments

_ROWS, _LEAST_CELL = 120, 4  # of the grid, and samples on a cell's side
_REACH = 1.2  # the neighbourhood's standard deviation, in cells

# Local standard deviations on a scale of 1.
_STEP = 0.003  # up to this, luma varies only by the steps of a slow slope
_BLOTCH = 0.009  # and chroma only by blotches
_SPECKLE = 0.025  # or up to this, where most of the picture varies nearly as much
_EDGE = 0.05  # from this on it is an edge, which would get a halo if it were sharpened


def lifted(frame: Frame, lift: float, black: np.ndarray) -> Planes:
    """From the frame's unrounded samples, where it has them. `black` is its Y, U and V on a scale of 1."""
    fine = frame.unrounded or tuple(plane.astype(np.uint16) << (16 - frame.depth) for plane in frame.planes)
    luma, *chroma = map(kernel_input, fine)
    targets = tuple(np.empty(plane.shape, plane.dtype) for plane in frame.planes)
    lowest, white = black_and_white(frame)
    cleaning, wide = curve.cleaning(lift), 1 << (16 - frame.depth)
    floor, *tint = black * cleaning
    zero, span = (lowest + floor * (white - lowest)) * wide, (1 - floor) * (white - lowest) * wide
    given = np.array([lift, cleaning, zero, span, *tint], np.float32)
    levels = np.array([lowest, white - lowest, 1 << (frame.depth - 1), frame.peak], np.float32)

    def lift_its_luma() -> None:
        lift_luma(luma, luma_filter(luma, zero, span, lift), given, levels, targets[0])

    def lift_its_chroma() -> None:
        down, across = frame.subsampling(chroma[0])
        beside = luma[np.minimum(np.arange(len(chroma[0])) * down, len(luma) - 1), ::across]
        filters = map(partial(chroma_filter, span=span, lift=lift), chroma)
        lift_chroma(kernel_input(beside), *chroma, *filters, given, levels, *targets[1:])

    run_jobs([lift_its_luma, lift_its_chroma] if chroma else [lift_its_luma], luma.size)
    return targets


def luma_filter(luma: np.ndarray, zero: float, span: float, lift: float) -> np.ndarray:
    """It smooths the steps that the curve would stretch, and raises the detail that it would flatten."""
    mean, variance = _neighbourhoods(luma, zero, span)
    slope = curve.slope(mean, lift)
    smoothing = ((slope - 1) / 3).clip(0, 1) / (1 + np.square(variance / _STEP**2))
    raising = (1 / slope - 1).clip(0) / np.square(1 + np.square(variance / _EDGE**2))
    return _filter(1 - smoothing + raising, mean, zero, span, luma.shape[1])


def chroma_filter(chroma: np.ndarray, span: float, lift: float) -> np.ndarray:
    mean, variance = _neighbourhoods(chroma, 1 << 15, span)
    blotch = min(max(5 * float(np.percentile(variance[::3, ::3], 70)), _BLOTCH**2), _SPECKLE**2)
    smoothing = curve.cleaning(lift) / (1 + np.square(variance / blotch))
    return _filter(1 - smoothing, mean, 1 << 15, span, chroma.shape[1])


def _neighbourhoods(plane: np.ndarray, zero: float, span: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean around each cell, and the variance about it, to which an even slope adds nearly nothing."""
    side = max(min(plane.shape) // _ROWS, _LEAST_CELL)
    own, power = moments(plane, *(max(size // side, 1) for size in plane.shape))
    mean = cv2.GaussianBlur(own, (7, 7), _REACH)
    variance = cv2.GaussianBlur((power - own * own).clip(0) + np.square(own - mean), (7, 7), _REACH)
    return (mean - np.float32(zero)) / np.float32(span), variance / np.float32(span**2)


def _filter(gain: np.ndarray, mean: np.ndarray, zero: float, span: float, width: int) -> np.ndarray:
    """The gain and the offset that take a sample to a scale of 1, for each row of cells and each column."""
    both = np.concatenate([gain / span, (1 - gain) * mean - gain * (zero / span)]).astype(np.float32)
    return cv2.resize(both, (width, len(both))).reshape(2, -1, width)


def plain_filtered(plane: np.ndarray, local: np.ndarray) -> np.ndarray:
    gain, offset = (cv2.resize(each, plane.shape[::-1]) for each in local)
    return gain * plane + offset


@kernel
def _filter_row(plane: np.ndarray, local: np.ndarray, y: int, row: np.ndarray) -> None:
    last = local.shape[1] - 1
    place = min(max((y + 0.5) * (last + 1) / len(plane) - 0.5, 0.0), last)
    above, below, share = int(place), min(int(place) + 1, last), np.float32(place - int(place))
    for x in range(len(row)):
        sample = np.float32(plane[y, x])
        upper = local[0, above, x] * sample + local[1, above, x]
        row[x] = upper + share * (local[0, below, x] * sample + local[1, below, x] - upper)


@kernel
def _factor(level: float, lift: float) -> float:
    one, straight = np.float32(1), np.float32(STRAIGHT)
    steep = (lift - straight) / (one - straight)
    power = np.minimum(level * level, one)
    return straight + (one - straight) * steep / np.sqrt(one + (steep * steep - one) * power)


@kernel
def lift_luma(
    luma: np.ndarray, local: np.ndarray, given: np.ndarray, levels: np.ndarray, target: np.ndarray
) -> None:
    """`levels` are the target's black, its span to white, its grey and its peak."""
    lift, black, span, peak = given[0], levels[0] + np.float32(0.5), levels[1], levels[3]
    row = np.empty(luma.shape[1], np.float32)
    for y in range(len(luma)):
        _filter_row(luma, local, y, row)
        for x in range(len(row)):
            level = max(row[x], np.float32(0))
            target[y, x] = np.int32(min(black + span * level * _factor(level, lift), peak))


@kernel
def lift_chroma(
    luma: np.ndarray,
    blue: np.ndarray,
    red: np.ndarray,
    blue_filter: np.ndarray,
    red_filter: np.ndarray,
    given: np.ndarray,
    levels: np.ndarray,
    new_blue: np.ndarray,
    new_red: np.ndarray,
) -> None:
    """`luma` has the size of the chroma planes."""
    lift, cleaning, zero, given_span, tint_u, tint_v = given
    span, grey, peak = levels[1], levels[2] + np.float32(0.5), levels[3]
    none, one = np.float32(0), np.float32(1)
    dim, per_lit = np.float32(COLOUR_FROM[0]), np.float32(1 / (COLOUR_FROM[1] - COLOUR_FROM[0]))
    us, vs = np.empty(blue.shape[1], np.float32), np.empty(blue.shape[1], np.float32)
    for y in range(len(blue)):
        _filter_row(blue, blue_filter, y, us)
        _filter_row(red, red_filter, y, vs)
        for x in range(len(us)):
            level = min(max((np.float32(luma[y, x]) - zero) / given_span, none), one)
            u, v = us[x] - tint_u * (one - level), vs[x] - tint_v * (one - level)
            power = u * u + v * v
            growth = min(np.float32(TINT) * (_factor(level, lift) - one), np.float32(MOST_GROWTH))
            trust = (
                min(max((level - dim) * per_lit, none), one) * power / (power + np.float32(COLOUR_NOISE**2))
            )
            gain = one + growth / (one + power / np.float32(VIVID**2))
            gain *= span * (one - cleaning * (one - trust))
            new_blue[y, x] = np.int32(min(max(grey + u * gain, none), peak))
            new_red[y, x] = np.int32(min(max(grey + v * gain, none), peak))
