"""Fitting a sound's channels to those that an encoder takes and players know."""

import av
import numpy as np

_COMMON = ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "7.1")
_LAYOUTS = {
    "libopus": ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1"),
    "ac3": ("mono", "stereo", "3.0", "4.0", "quad", "5.0", "5.1"),
}
_MOST_CHANNELS = 8  # FFmpeg's own mix drops some of any more than these
_SURROUND = {"SL": {"BL"}, "SR": {"BR"}, "BC": {"BL", "BR"}}


def layout_for(encoder: str, given: av.AudioLayout) -> av.AudioLayout:
    """The smallest that has a place for every channel, or else the nearest."""
    if not 0 < given.nb_channels <= _MOST_CHANNELS:
        return av.AudioLayout("stereo")
    layouts = [av.AudioLayout(name) for name in _LAYOUTS.get(encoder, _COMMON)]
    roomy = [layout for layout in layouts if layout.nb_channels >= given.nb_channels] or layouts[-1:]
    return next((layout for layout in roomy if _places(given) <= _places(layout)), roomy[0])


def mixable(block: av.AudioFrame) -> av.AudioFrame:
    """Many channels become two: by their side where they have one, and else in turn."""
    if block.layout.nb_channels <= _MOST_CHANNELS:
        return block
    (floats,) = av.AudioResampler("flt").resample(block)
    gains = np.array([_sides(channel.name, n) for n, channel in enumerate(block.layout.channels)], np.float32)
    samples = floats.to_ndarray().reshape(block.samples, -1) @ (gains / np.maximum(gains.sum(0), 1))
    mixed = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "flt", "stereo")
    mixed.sample_rate, mixed.pts, mixed.time_base = block.sample_rate, block.pts, block.time_base
    return mixed


def _places(layout: av.AudioLayout) -> set[str]:
    return {place for channel in layout.channels for place in _SURROUND.get(channel.name, {channel.name})}


def _sides(name: str, number: int) -> tuple[bool, bool]:
    if name == "NONE" or name.startswith(("USR", "AMBI")):
        return number % 2 == 0, number % 2 == 1
    side = name.replace("LFE", "")
    return "R" not in side, "L" not in side
