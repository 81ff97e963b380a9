import cv2
import numpy as np
import pytest

from streamvr import Frame
from streamvr.media.base.filters import filter_frames
from streamvr.restoration.deinterlace import fields, kernel, rule
from tests.restoration.deinterlace.scans import deinterlace, interlaced, moving, timed
from tests.support import psnr, same_pixels


def deep(frame, depth):
    planes = [plane.astype(np.uint16) << depth - 8 for plane in frame.planes] if depth > 8 else frame.planes
    return frame.replace(planes=planes, depth=depth)


def chroma(frames):
    return [Frame((frame.planes[1],)) for frame in frames]


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("index", [0, 1])
def test_the_kernels_match_their_twins(depth, index, monkeypatch):
    monkeypatch.setattr(kernel, "_STRIPE_CELLS", 200)
    frames = []
    for frame in interlaced(moving(6)):
        luma, u, v = (plane.copy() for plane in frame.planes)
        luma[:, :70] = moving(1)[0].luma[:, :70]
        frames.append(deep(frame.with_planes([luma[:93, :151], u[:47, :76], v[:47, :76]]), depth))
    for task in fields.Fields(frames[1]).tasks(tuple(frames), 0, index):
        weights, start = rule.fitted_weights(), 1 - task.parity
        bounded = rule.bounded(rule.readers(task), np.maximum, np.minimum)
        for plane, twin in [
            (kernel.missing_rows(task, weights, depth), rule.plain_missing_rows(task, weights)),
            (kernel.bounded_rows(task, depth), bounded.reshape(len(bounded) * rule.ROWS, -1)),
        ]:
            rows = plane[start::2]
            expected = (twin[: len(rows), : rows.shape[1]] * 2 ** (depth - 8)).clip(0, 2**depth - 1)
            assert np.abs(rows - expected).max() < 0.55


@pytest.mark.parametrize("order", ["top", "bottom"])
def test_it_beats_bwdif_on_a_pan_over_fine_detail(order):
    """The weights have seen no such texture."""
    texture = cv2.GaussianBlur(np.random.default_rng(0).normal(128, 200, (600, 800)), (0, 0), 2.5)
    views = (
        texture[3 * i :, 7 * i :][:384, :512].reshape(96, 4, 128, 4).mean(axis=(1, 3)) for i in range(12)
    )
    truth = [Frame((view.round().astype(np.uint8),)) for view in views]
    frames = interlaced(truth, order, field_order=order)
    assert psnr(deinterlace(frames), truth) > psnr(list(filter_frames(frames, [("bwdif", "")])), truth) + 2


@pytest.mark.parametrize(("large", "margin"), [(10**6, 0.5), (0, -1.5)])
def test_colour_is_made_from_its_own_fields(large, margin, monkeypatch):
    monkeypatch.setattr(fields, "_LARGE", large)
    frames = interlaced(moving(), field_order="top")
    peer = list(filter_frames(frames, [("bwdif", "")]))
    assert psnr(chroma(deinterlace(frames)), chroma(moving())) > psnr(chroma(peer), chroma(moving())) + margin


@pytest.mark.parametrize("large", [10**6, 0])
@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize(
    ("luma", "colour"), [((48, 64), (24, 32)), ((35, 21), (18, 11)), ((38, 50), (38, 25)), ((2, 1), (2, 1))]
)
def test_a_still_picture_is_exact(luma, colour, depth, large, monkeypatch):
    monkeypatch.setattr(fields, "_LARGE", large)
    random = np.random.default_rng(0)
    still = deep(
        Frame(tuple(random.integers(256, size=s, dtype=np.uint8) for s in (luma, colour, colour))), depth
    )
    assert same_pixels(deinterlace(timed([still] * 3), order="bottom"), [still] * 6)


def test_what_is_still_is_exact_beside_what_moves():
    truth = [Frame((np.hstack([moving(1)[0].luma, frame.luma]),)) for frame in moving(8)]
    for result, frame in zip(deinterlace(interlaced(truth), order="top"), truth, strict=True):
        assert np.array_equal(result.luma[:, :152], frame.luma[:, :152])


def test_a_cut_between_two_fields_leaves_no_ghost():
    dark, light = (Frame((moving(1)[0].luma // 4 + lift,)) for lift in (0, 180))
    truth = [dark] * 5 + [light] * 5
    for result, frame in zip(deinterlace(interlaced(truth), order="top"), truth, strict=True):
        assert np.abs(result.luma - frame.luma.astype(int)).mean() < 1
