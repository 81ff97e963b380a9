"""Making one mixed-resolution stream of two: a small, fluent one and a large, slow one."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from streamvr.errors import MediaError, UsageError
from streamvr.frame import Frame, MixedResolution
from streamvr.node import Context
from streamvr.restoration.mixedres.inputs import Inputs
from streamvr.restoration.mixedres.sampling import plane_shapes, shrink, to_levels, to_samples
from streamvr.restoration.mixedres.timeline import LateKey


def join(
    context: Context, small: Iterator[Frame], large: Iterator[Frame], offset: Fraction
) -> Iterator[Frame | LateKey]:
    """Merge by time. A large frame takes the place, and the timestamp, of the small frame nearest to it."""
    inputs = Inputs(small, large)
    cadence: Frame | None = None  # the latest small frame
    model: Frame | None = None  # the latest large frame
    free_from: Fraction | None = None  # times before this have been filled
    try:
        while (heads := inputs.heads()) != (None, None):
            frame, key = heads
            cadence, model = frame or cadence, model or key
            if model is None:
                if inputs.large.ended:
                    raise MediaError("the second input, which has the key frames, has no frames")
                inputs.take(inputs.small)
                context.count("frames_before_first_key")
                continue
            half = 1 / (2 * (cadence or model).rate)
            if free_from is None and frame is not None and frame.arrived is not None:
                free_from = frame.time  # live output begins with the small input
            if key is not None:
                key = key.replace(time=key.time + offset + inputs.clock_offset())
            if key is not None and (frame is None or key.time < frame.time + half):
                inputs.take(inputs.large)
                model, key = key, _as_key(key, cadence or key)
                if frame is not None and key.time >= frame.time - half:
                    inputs.take(inputs.small)
                    key = key.replace(time=frame.time, duration=frame.duration)
                frame = key
            else:
                frame = _as_small(inputs.take(inputs.small), model)
            if free_from is None or frame.time >= free_from:
                free_from = frame.time + half / 4
                yield frame
            elif frame is key:
                context.count("late_key_frames")
                yield LateKey(frame)
            else:
                context.count("late_small_frames")
    finally:
        inputs.close()


def _as_key(key: Frame, small: Frame) -> Frame:
    if small is not key and key.width * key.height <= small.width * small.height:
        raise UsageError(
            f"the first input ({small.width}x{small.height}) must be smaller than the second "
            f"({key.width}x{key.height}): write `input: [small, large]`"
        )
    mixed = MixedResolution((key.width, key.height), (small.width, small.height))
    return key.replace(mixed=mixed, rate=small.rate, duration=small.duration, time_base=small.time_base)


def _as_small(small: Frame, key: Frame) -> Frame:
    """A small frame in the key frames' format, since a camera may code its two streams differently."""
    if len(small.planes) != len(key.planes):
        raise UsageError("one input is grey and the other in colour: convert one of them first")
    mixed, planes = _as_key(key, small).mixed, list(small.planes)
    shapes = plane_shapes(key, (small.width, small.height))
    full, key_full = bool(small.colour.full_range), bool(key.colour.full_range)
    if (small.layout, full) != ((key.depth, *shapes), key_full):
        for index, shape in enumerate(shapes):
            levels = shrink(to_levels(planes[index], small.depth), shape)
            (zero, span), (key_zero, key_span) = _range(index, full), _range(index, key_full)
            planes[index] = to_samples((levels - zero) * np.float32(key_span / span) + key_zero, key.depth)
    return small.replace(planes=planes, depth=key.depth, colour=key.colour, aspect=key.aspect, mixed=mixed)


def _range(plane: int, full: bool) -> tuple[int, int]:
    """The level of black or of grey, and the number of steps."""
    if plane:
        return 128, 255 if full else 224
    return (0, 255) if full else (16, 219)
