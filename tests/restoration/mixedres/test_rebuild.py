from fractions import Fraction

import cv2
import numpy as np
import pytest

from streamvr import Frame, Graph, StreamvrError
from streamvr.metrics.niqe import niqe
from streamvr.node import Context
from streamvr.nodes.rebuild import Rebuild
from streamvr.nodes.reduce import Reduce
from streamvr.restoration.mixedres.sampling import enlarge, smooth
from streamvr.restoration.mixedres.timeline import MOST_WAITING
from tests.support import add_noise, psnr, real_frames, same_pixels

METHODS = ["auto", "homography"]


def reduced(frames, **options):
    return list(Reduce(**options).run(Context(), iter(frames)))


def rebuilt(frames, **options):
    return list(Rebuild(**options).run(Context(), iter(frames)))


def gains(truth, mixed, plane=0, **options):
    """For each small frame, dB above bicubic."""
    truth_at = {frame.time: Frame((frame.planes[plane],), depth=frame.depth) for frame in truth}
    result = []
    for small, ours in zip(mixed, rebuilt(mixed, **options), strict=True):
        if small.is_reduced:
            true = truth_at[small.time]
            rivals = ours.planes[plane], enlarge(small.planes[plane], true.luma.shape).clip(0, true.peak)
            scores = [min(psnr([true.with_planes([each])], [true]), 99) for each in rivals]
            result.append(scores[0] - scores[1])
    return np.array(result)


def timed(frames):
    return [frame.replace(time=Fraction(number, 25)) for number, frame in enumerate(frames)]


@pytest.mark.parametrize(
    ("options", "luma", "chroma"),
    [({}, 10, 4), ({"lookahead": False}, 7, 2), ({"method": "homography"}, 4, 1)],
)
def test_real_video_is_far_better_than_bicubic(options, luma, chroma):
    frames = real_frames(count=13)
    assert gains(frames, reduced(frames), **options).mean() > luma
    assert gains(frames, reduced(frames), plane=1, **options).mean() > chroma


@pytest.mark.parametrize("method", METHODS)
def test_key_frames_and_times_pass_unchanged(method):
    frames = real_frames(count=8)
    result = rebuilt(reduced(frames), method=method)
    assert same_pixels(result[::3], frames[::3])
    assert [(f.time, f.layout, f.mixed) for f in result] == [(f.time, f.layout, None) for f in frames]


def test_auto_looks_more_natural_and_keeps_the_detail_of_key_frames():
    frames = real_frames("bigbuckbunny", 4, (512, 288), start=30)
    mixed = reduced(frames)
    auto, homography = (rebuilt(mixed, method=method)[1].luma for method in METHODS)
    assert niqe(auto) < min(niqe(homography), niqe(enlarge(mixed[1].luma, auto.shape)))
    detail = [np.abs(cv2.Laplacian(luma, cv2.CV_32F)).mean() for luma in (auto, frames[1].luma)]
    assert 0.85 < detail[0] / detail[1] < 1.05


def hard_cases():
    car, bikes = real_frames(count=7), real_frames("bikes", 7, (176, 144), start=140)
    flat = car[0].with_planes(np.full_like(plane, 90) for plane in car[0].planes)
    return {
        "a cut": car[:2] + bikes[2:],
        "a shot without a key frame": car[:1] + bikes[1:3] + car[3:],
        "flat frames": [car[0], flat, flat, car[3], car[4], flat, flat],
        "nothing but noise": add_noise([flat] * 4, 5),
        "defocus": [car[0], *(f.with_planes(smooth(p, 2) for p in f.planes) for f in car[1:3]), car[3]],
        "a tail": car[:6],
    }


@pytest.mark.parametrize("lookahead", [True, False])
def test_no_frame_is_worse_than_bicubic(lookahead):
    for name, frames in hard_cases().items():
        assert gains(timed(frames), reduced(timed(frames)), lookahead=lookahead).min() >= -0.01, name


@pytest.mark.parametrize("lost", [[0], [3], [0, 3, 6]])
def test_lost_key_frames_cost_little(lost):
    frames = real_frames(count=7)
    mixed = [frame for number, frame in enumerate(reduced(frames)) if number not in lost]
    assert gains(frames, mixed).min() > (0 if len(lost) == 3 else 4)


def test_a_fade_keeps_its_detail():
    frames = [
        f.with_planes([(f.luma * (1 - n / 5)).astype(np.uint8)]) for n, f in enumerate(real_frames(count=4))
    ]
    assert gains(frames, reduced(frames)).min() > 5


@pytest.mark.parametrize(
    ("lookahead", "between", "most"), [(True, 2, 2), (False, 2, 0), (True, 99, MOST_WAITING)]
)
def test_it_waits_only_for_the_next_key_frame(lookahead, between, most):
    mixed, read = reduced(timed(real_frames(count=1, size=(16, 16)) * 70), between=between), []
    output = Rebuild(lookahead=lookahead).run(Context(), (read.append(frame) or frame for frame in mixed))
    assert max(len(read) - 1 - number for number, _ in enumerate(output)) == most


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("depth", "chroma", "factor"), [(8, None, 3), (10, (1, 2), 2), (16, (1, 1), 8), (12, (2, 2), 4)]
)
def test_other_formats_and_factors(method, depth, chroma, factor):
    def converted(frame):
        luma = frame.luma[:121, :161].astype(np.uint8 if depth == 8 else np.uint16) << (depth - 8)
        return frame.replace(
            planes=[luma, *([luma[:: chroma[0], :: chroma[1]]] * 2 if chroma else [])], depth=depth
        )

    frames = [converted(frame) for frame in real_frames(count=4, start=10)]
    for plane in range(len(frames[0].planes)):
        assert gains(frames, reduced(frames, factor=factor), plane, method=method).min() > 1


@pytest.mark.parametrize("method", METHODS)
def test_tiny_pictures_and_changes_of_size(method):
    def cropped(frame, width, height):
        chroma = (plane[: (height + 1) // 2, : (width + 1) // 2] for plane in frame.planes[1:])
        return frame.with_planes([frame.luma[:height, :width], *chroma])

    sizes = [(1, 1), (2, 2), (7, 3), (176, 2), (3, 144), (40, 33), (176, 36)]
    frames = timed([cropped(frame, *size) for size in sizes for frame in real_frames(count=5)])
    result = rebuilt(reduced(frames), method=method)
    assert [frame.layout for frame in result] == [frame.layout for frame in frames]
    assert all(psnr([ours], [true]) > 15 for ours, true in zip(result, frames, strict=True))


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    mixed, results = reduced(real_frames(count=4)), []
    for threads in "13":
        monkeypatch.setenv("STREAMVR_THREADS", threads)
        results.append(rebuilt(mixed))
    assert same_pixels(*results)


def two_layers():
    """A card that slides over a panning scene, and where it is."""
    scene, card = (
        real_frames("bigbuckbunny", 1, (512, 288), start=30)[0].luma,
        real_frames(count=1)[0].luma[20:116, 40:136],
    )
    frames, places = [], [np.s_[80:176, 60 + 5 * number : 156 + 5 * number] for number in range(4)]
    for number, place in enumerate(places):
        luma = scene[:, 20 + 2 * number : 420 + 2 * number].copy()
        luma[place] = card
        frames.append(Frame((luma,)))
    return timed(frames), places


def test_homography_finds_the_foreground_or_takes_the_users_masks(tmp_path):
    frames, places = two_layers()

    def error_on_the_card(**options):
        result = rebuilt(reduced(frames), method="homography", **options)
        return np.abs(result[1].luma.astype(int) - frames[1].luma)[places[1]].mean()

    def masks(level):
        for number, place in enumerate(places):
            mask = np.zeros_like(frames[0].luma)
            mask[place] = level
            cv2.imwrite(str(tmp_path / f"{number + 8}.png"), mask)
        return str(tmp_path)

    all_background = error_on_the_card(masks=masks(0))
    assert error_on_the_card() < all_background / 4
    assert error_on_the_card(masks=masks(255)) < all_background / 4


def test_mistakes_are_explained(tmp_path):
    frames = real_frames(count=2)
    with pytest.raises(StreamvrError, match="not mixed-resolution"):
        rebuilt(frames)
    with pytest.raises(StreamvrError, match="no masks in"):
        rebuilt(reduced(frames), method="homography", masks=str(tmp_path / "missing"))
    (tmp_path / "0.png").write_text("not a picture")
    with pytest.raises(StreamvrError, match=r"0\.png can't be read"):
        rebuilt(reduced(frames), method="homography", masks=str(tmp_path))
    with pytest.raises(StreamvrError, match="needs `method: homography`"):
        Graph.load("rebuild", input="a.mkv", output="b.mkv", settings={"rebuild.masks": "masks"}).validate()
