import cv2
import numpy as np
import pytest

from streamvr.metrics.reference import psnr
from streamvr.restoration.conceal import exemplar, methods, paper
from streamvr.restoration.conceal.damaged import Damaged, Reference
from streamvr.restoration.conceal.site import spread
from tests.support import real_frames

both_methods = pytest.mark.parametrize("method", ["auto", "paper"])


def hole(shape, rows, columns=slice(None)):
    lost = np.zeros((-(-shape[0] // 16), -(-shape[1] // 16)), bool)
    lost[rows, columns] = True
    return lost


def samples_of(lost, plane, luma):
    block = [16 // (1 + (own < whole)) for own, whole in zip(plane.shape, luma.shape, strict=True)]
    return spread(lost, block)[: plane.shape[0], : plane.shape[1]]


def repaired(method, truth, lost, references=(), intra=False, depth=8):
    """Checks on the way that what arrived is left alone."""
    masks = [samples_of(lost, plane, truth[0]) for plane in truth]
    planes = tuple(plane * ~mask for plane, mask in zip(truth, masks, strict=True))
    methods.repair(method, Damaged(planes, depth, lost, [Reference(*each) for each in references], intra))
    for plane, own, mask in zip(planes, truth, masks, strict=True):
        np.testing.assert_array_equal(plane[~mask], own[~mask])
    return planes


def texture(seed, shape=(176, 256)):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(0, 1, shape), (0, 0), 2)
    return (128 + 40 * noise / noise.std()).clip(0, 255).astype(np.uint8)


@both_methods
@pytest.mark.parametrize("slope", [-1, 0, 0.5, 1])
def test_an_edge_across_the_hole_keeps_its_direction(method, slope):
    rows, columns = np.indices((80, 192))
    truth = np.where(columns - 96 > slope * (rows - 40), 200, 60).astype(np.uint8)
    (luma,) = repaired(method, (truth,), hole(truth.shape, 2, slice(2, 10)), intra=True)
    crossings = (luma[32:48] < 130).sum(axis=1)
    assert np.abs(crossings - (truth[32:48] < 130).sum(axis=1)).max() <= 2


def test_edges_parallel_to_the_border_have_no_priority():
    luma, lost = np.full((64, 96), 50, np.float32), np.zeros((64, 96), np.uint8)
    luma[:20] += 100
    luma[:, 48:] += 100
    lost[24:40, 8:88] = 1
    edges = exemplar.crossing_edges(luma, 1 - lost, lost)
    assert edges[41:48, 46:50].any(axis=1).all()
    assert not edges[:24, 16:40].any()


def test_the_most_frequent_vector_spreads_inward():
    vectors, lost = np.zeros((7, 10, 2), int), np.zeros((7, 10), np.uint8)
    vectors[:, :5], vectors[:, 5:], lost[1:6, 1:9] = (1, 2), (-3, 0), 1
    expected = vectors.copy()
    vectors[0, 2], vectors[lost > 0] = (9, 9), 0  # a stray neighbour is outvoted
    found = paper.most_frequent(vectors, 1 - lost, lost)
    np.testing.assert_array_equal(found[lost > 0], expected[lost > 0])


@both_methods
def test_two_regions_keep_their_own_motion(method):
    def picture(time):
        left, right = np.roll(texture(0), 3 * time, axis=0), np.roll(texture(1), (-2 * time, time), (0, 1))
        return (np.hstack([left[:, :128], right[:, 128:]]),)

    truth = picture(0)
    (luma,) = repaired(
        method, truth, hole(truth[0].shape, 5, slice(4, 12)), [(picture(-1), -1), (picture(-2), -2)]
    )
    error = np.abs(luma.astype(int) - truth[0])[80:96]
    assert error[:, 64:112].mean() < 1
    assert error[:, 144:192].mean() < 1


def test_auto_sees_an_object_that_lies_wholly_inside_the_hole():
    def picture(time):
        luma = texture(0)
        luma[72:104, 100 + 6 * time : 148 + 6 * time] = texture(1)[:32, :48]
        return (luma,)

    truth, lost = picture(0), hole((176, 256), slice(4, 7))
    references = [(picture(-1), -1), (picture(-2), -2)]
    auto, published = (
        psnr(repaired(method, truth, lost, references)[0], truth[0], 255) for method in ("auto", "paper")
    )
    assert auto > published + 3


def test_auto_uses_the_previous_picture_for_an_intra_one():
    before, frame = real_frames(count=2)
    lost = hole(frame.luma.shape, slice(3, 5))
    alone = repaired("auto", frame.planes, lost, intra=True)
    helped = repaired("auto", frame.planes, lost, [(before.planes, -1)], intra=True)
    for plane, truth in enumerate(frame.planes):
        assert psnr(helped[plane], truth, 255) > psnr(alone[plane], truth, 255) + 5


def test_after_a_cut_nothing_of_the_old_shot_shows():
    (frame,), old = real_frames(count=1), real_frames("bigbuckbunny", 2, (176, 144))
    lost = hole(frame.luma.shape, 4)
    after_cut = repaired("auto", frame.planes, lost, [(old[1].planes, -1), (old[0].planes, -2)], intra=True)
    alone = repaired("auto", frame.planes, lost, intra=True)
    assert psnr(after_cut[0], frame.luma, 255) > psnr(alone[0], frame.luma, 255) - 1


@pytest.mark.parametrize("distances", [(-1, -2), (-1, 1), (-2, 1)])
@pytest.mark.parametrize("size", [(176, 256), (400, 400)])
def test_a_wholly_lost_picture_follows_the_motion(distances, size):
    def picture(time):
        return (np.roll(texture(0, size), (2 * time, -4 * time), (0, 1)),)

    (luma,) = repaired("auto", picture(0), hole(size, slice(None)), [(picture(at), at) for at in distances])
    assert psnr(luma[16:-16, 16:-16], picture(0)[0][16:-16, 16:-16], 255) > 33


@both_methods
@pytest.mark.parametrize(
    ("shape", "chroma", "depth"),
    [
        ((50, 70), None, 8),
        ((51, 71), (26, 36), 8),
        ((50, 70), (50, 35), 10),
        ((50, 70), (50, 70), 16),
        ((20, 6), (10, 3), 8),
    ],
)
@pytest.mark.parametrize("intra", [False, True])
def test_every_layout_keeps_a_flat_colour_up_to_the_edges(method, shape, chroma, depth, intra):
    dtype, shapes = np.uint8 if depth == 8 else np.uint16, [shape, chroma, chroma][: 3 if chroma else 1]
    truth = tuple(
        np.full(each, level << depth - 8, dtype) for each, level in zip(shapes, (250, 30, 170), strict=False)
    )
    lost = hole(shape, -1)
    lost[0, 1:2] = True
    found = repaired(method, truth, lost, [] if intra else [(truth, -1), (truth, -2)], intra, depth)
    for plane, own in zip(found, truth, strict=True):
        np.testing.assert_array_equal(plane, own)


@pytest.mark.parametrize("start", [40, 99])
def test_a_doubted_slice_is_kept_up_to_where_it_turns_into_nonsense(start):
    first, second, frame = real_frames(count=3)
    turns = np.arange(99).reshape(9, 11)
    luma = np.where(spread(turns >= start, (16, 16)), texture(0, frame.luma.shape), frame.luma)
    references = [Reference(second.planes[:1], -1), Reference(first.planes[:1], -2)]
    damaged = Damaged((luma,), 8, turns < 0, references, False, [turns])
    methods.repair("auto", damaged)
    assert damaged.lost.flat[start:].all()
    assert not damaged.lost.flat[: start - 12].any()
    assert psnr(luma, frame.luma, 255) > 25
