from functools import cache

import numpy as np
import pytest

from streamvr import Frame
from streamvr.nodes.deflicker import Deflicker
from streamvr.restoration import thumbnails
from streamvr.restoration.flicker import steadying
from tests.restoration.faults import filtered
from tests.support import psnr, real_frames, same_pixels

ROWS = np.linspace(0, 1, 144)[:, None]


def lit(light, frames=None, colour=False):
    """`light(time)` is a factor for the picture, or for each of its samples."""

    def relit(time, frame):
        gain = np.broadcast_to(light(time), frame.luma.shape)
        planes = [16 + (frame.luma - 16.0) * gain]
        planes += [128 + (plane - 128.0) * (gain[::2, ::2] if colour else 1) for plane in frame.planes[1:]]
        return frame.with_planes(np.rint(plane).clip(0, 255).astype(np.uint8) for plane in planes)

    return [relit(time, frame) for time, frame in enumerate(frames or scene())]


@cache
def scene(count=60):
    return lit(lambda _: 0.75, real_frames(count=count))


def lamp(time):
    return 1 + 0.1 * np.sin(1.3 * time)


FLICKERS = {
    "lamp": lamp,
    "every other frame": lambda time: 1 + 0.08 * (-1) ** time,
    "bands": lambda time: 1 + 0.1 * np.sin(0.6 * time + 17 * ROWS),
    "rectified bands": lambda time: 0.8 + 0.314 * np.abs(np.sin(0.45 * time + 7 * ROWS)),
    "pumping": lambda time: 1 + 0.12 * np.sin(0.3 * time + 0.002 * time**2),
    "old film": lambda time: 1 + 0.06 * np.random.default_rng(time).standard_normal(),
}
REAL = {
    "steady": lambda time: 1,
    "switch": lambda time: 1 if time < 30 else 0.6,
    "fade": lambda time: min(time / 20, 1, (59 - time) / 15),
    "flash": lambda time: 1.3 if time == 30 else 1,
    "beacon": lambda time: 1.25 if time % 12 < 3 else 1,
    "even beacon": lambda time: 1.25 if time % 16 < 8 else 1,
    "beacon in a corner": lambda time: 1 + 0.3 * np.sin(time) * (ROWS < 0.4) * (np.arange(176) < 110),
}


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("kind", FLICKERS)
def test_flicker_is_removed(kind, live):
    sent, settled = lit(FLICKERS[kind]), slice(45 if live else 0, None)
    result, _ = filtered(Deflicker(), sent, live)
    gain = psnr(result[settled], scene()[settled]) - psnr(sent[settled], scene()[settled])
    assert gain > (3 if kind in ("pumping", "old film") else 10)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("kind", REAL)
def test_real_changes_of_light_pass_untouched(kind, live):
    sent = [frame.replace(pixels="decoded") for frame in lit(REAL[kind])]
    result, _ = filtered(Deflicker(), sent, live)
    assert same_pixels(result, sent) and all(frame.pixels == "decoded" for frame in result)


def test_a_switch_stays_sharp_amid_flicker():
    result, _ = filtered(Deflicker(), lit(lambda time: lamp(time) * REAL["switch"](time)))
    assert psnr(result[26:34], lit(REAL["switch"])[26:34]) > 38


@pytest.mark.parametrize("colour", [False, True])
def test_chroma_is_corrected_only_if_it_flickers_too(colour):
    result, _ = filtered(Deflicker(), lit(lamp, scene(24), colour))
    errors = [
        ours.planes[2] - true.planes[2].astype(float) for ours, true in zip(result, scene(24), strict=True)
    ]
    assert np.std(errors) < 0.35


def test_a_burnt_highlight_stays_white():
    sent = [
        frame.with_planes([np.where(ROWS < 0.1, 235, frame.luma).astype(np.uint8)]) for frame in lit(lamp)
    ]
    result, context = filtered(Deflicker(), sent)
    assert context.counts["deflickered_frames"] == 60
    assert all((frame.luma[:14] == 235).all() for frame in result)


def test_a_live_stream_is_not_delayed():
    sent = iter(lit(lamp, scene(4)))
    next(Deflicker().run(filtered(Deflicker(), [], live=True)[1], sent))
    assert len(list(sent)) == 3


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_kernels_match_their_twins(dtype):
    random, peak = np.random.default_rng(0), np.iinfo(dtype).max
    plane = Frame((random.integers(0, peak, (19, 37)).astype(dtype),), depth=peak.bit_length()).luma
    np.testing.assert_allclose(
        thumbnails.moments(plane, 4, 5), thumbnails.plain_moments(plane, 4, 5), rtol=1e-5
    )
    gains = random.uniform(0.7, 1.4, 19).astype(np.float32)
    for spared_from in 0.8, 1:
        levels, target = np.float32([0.06, spared_from, 0.1, 1]) * np.float32(peak), np.empty_like(plane)
        steadying.scale_rows(plane, gains, levels, target)
        np.testing.assert_allclose(target, steadying.plain_scale_rows(plane, gains, levels), atol=0.55)
