"""Constant quality, where the user named none. Figures are CRFs of x264, in which 6 more halve the size."""

import math

import numpy as np

from streamvr.frame import Frame
from streamvr.media.copying.original import SPLICED, WHOLE
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video import hardware

FIXED_QUANTISER = ("mjpeg", "mpeg1video", "mpeg2video", "mpeg4")

_VISUALLY_LOSSLESS = {"libx264": 18, "libx265": 20, "libvpx": 10, "libvpx-vp9": 24, "libsvtav1": 26}
_X264 = _VISUALLY_LOSSLESS["libx264"]
_PER_X264_STEP = {"libvpx": 1.5, "libvpx-vp9": 1.6, "libsvtav1": 1.6}  # their scales run to 63
_LIVE_STEP = 5  # recordings run for days
_UNKNOWN_QP = 30
# From the input's quantiser: where an encode loses under 0.3 dB, and where it is about as large as the input.
_ENOUGH, _AS_LARGE = -14, -8
_FINEST = {False: 11, True: 16}  # for a file, and live
_LEAST_COARSEST = 30


def is_in_options(settings: OutputSettings) -> bool:
    return bool({"b", "crf", "cq", "qp", "qmin", "qmax", "global_quality"} & settings.options.keys())


def follows_input(settings: OutputSettings, first: Frame) -> bool:
    """Raw and lossless input has no quality to follow, and nor has a picture that was scaled."""
    named = settings.crf is not None or settings.bitrate or settings.lossless or is_in_options(settings)
    is_lossy = first.coded_bytes > 0 and first.codec in (*SPLICED, *WHOLE)
    is_comparable = first.quantisers is not None or first.pixels != "changed"
    return settings.follow_input and not named and is_lossy and is_comparable and not first.mixed


def own_crf(name: str, settings: OutputSettings, live: bool, crf: float | None) -> float | None:
    """`crf` on this encoder's scale, or else its default. None for an encoder that has no such thing."""
    if settings.crf is not None:
        return settings.crf
    if name in FIXED_QUANTISER:
        return 3 if crf is None else 3 * 2 ** ((crf - _X264) / 6)
    best = _X264 if hardware.device_of(name) else _VISUALLY_LOSSLESS.get(name)
    if best is None:
        return None
    return max(best + (_LIVE_STEP * live if crf is None else (crf - _X264) * _PER_X264_STEP.get(name, 1)), 4)


def first_guess(frame: Frame, live: bool) -> float:
    """Before anything is known of how much restoring has saved."""
    return max(round(_qp(frame) + _AS_LARGE), _FINEST[live])


def corrected(crf: float, size: float, key_frame: Frame, gain_db: float, live: bool) -> float:
    """After an encode at `crf` came to `size` times the input's.

    It is as fine as the input's bytes allow, but no finer than it takes to keep the gain.
    """
    allowed = np.interp(gain_db, (2.2, 3.2), (0.9, 0.7))
    qp = _qp(key_frame)
    fitting = crf + 6 * math.log2(size / allowed)
    return round(min(max(fitting, qp + _ENOUGH, _FINEST[live]), max(qp + 4, _LEAST_COARSEST), 51))


def is_blank(frame: Frame) -> bool:
    """A film that fades in tells nothing by its start."""
    return bool(frame.luma[::8, ::8].std() < frame.peak / 100)


def _qp(frame: Frame) -> float:
    if frame.quantisers is None or is_blank(frame):
        return _UNKNOWN_QP
    return 4 + 6 * math.log2(max(float(np.median(frame.quantisers.steps)), 0.5))
