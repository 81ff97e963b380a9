import numpy as np
import pytest
from pydantic import ValidationError

from streamvr import Frame, Graph
from streamvr.kernels.canvas import MARGIN, WHITE
from streamvr.node import Context
from streamvr.nodes.epsilon import Epsilon
from streamvr.restoration.deblock.epsilon_kernel import TILE, reuse
from tests.support import add_noise, psnr, real_frames, same_pixels, write_video

GENTLE = {"spatial_window": 3, "spatial_epsilon": 15}


def filtered(frames, context=None, **options):
    return list(Epsilon(**options).run(context or Context(), iter(frames)))


def plain_epsilon(video, spatial_weights, spatial_epsilon, temporal_weights, temporal_epsilon):
    """Equations 1 and 2 of the paper, on 16-bit levels."""

    def smooth(x, weights, epsilon, mode):
        padded = np.pad(x, [(side // 2, side // 2) for side in weights.shape], mode)
        differences = (
            np.lib.stride_tricks.sliding_window_view(padded, weights.shape) - x[..., None, None, None]
        )
        kept = np.where(abs(differences) <= epsilon * 256, differences, 0)
        return x + (kept * weights).sum(axis=(3, 4, 5)) / weights.sum()

    in_space = np.rint(smooth(video, spatial_weights[None], spatial_epsilon, "symmetric"))
    return smooth(in_space, temporal_weights[:, None, None], temporal_epsilon, "reflect")


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize(
    ("count", "shape", "side", "length"),
    [(7, (37, 45), 3, 3), (6, (18, 17), 7, 5), (2, (3, 2), 15, 7), (1, (1, 1), 5, 3)],
)
def test_it_matches_the_papers_equations(count, shape, side, length, depth):
    random, scale = np.random.default_rng(0), 1 << (16 - depth)
    video = random.integers(20_000, 32_000, shape) + random.integers(0, 3000, (count, *shape))
    video[:, 2:8, :6], video[:, 2:8, 6:12] = 0, 65535
    video = (video // scale).astype(np.uint8 if depth == 8 else np.uint16)
    spatial, temporal = random.uniform(0, 1, (side, side)), random.uniform(0, 1, length)
    results = filtered(
        [Frame((plane,), depth=depth) for plane in video],
        spatial_window=side,
        spatial_weights=spatial.ravel().tolist(),
        temporal_window=length,
        temporal_epsilon=3,
        temporal_weights=temporal.tolist(),
    )
    expected = plain_epsilon(video * float(scale), spatial, 30, temporal, 3) / scale
    np.testing.assert_allclose([frame.luma for frame in results], expected, atol=0.5 + 1.5 / scale)


def test_one_row_of_weights_serves_both_ways():
    frames = real_frames(count=2)
    whole = filtered(frames, **GENTLE, spatial_weights="1,2,1, 2,4,2, 1,2,1")
    assert same_pixels(filtered(frames, **GENTLE, spatial_weights=[1, 2, 1]), whole)
    assert not same_pixels(filtered(frames, **GENTLE), whole)


@pytest.fixture(scope="module", params=["mpeg2video", "h264"])
def coded(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("epsilon") / "coded.mkv"
    options = {"mpeg2video": {"qmin": 16, "qmax": 16, "bf": 2}, "h264": {"qp": 37}}[request.param]
    return write_video(path, real_frames(), codec=request.param, options=options)


def decoded_with_vectors(path):
    graph = Graph().add("decode", "decode", url=path)
    graph.add("unchanged", "epsilon", input="decode", spatial_window=1, temporal_window=1, shortcut=True)
    return list(graph.frames("unchanged"))


@pytest.mark.parametrize("shortcut", [False, True])
def test_no_pixel_changes_by_more_than_the_bound(coded, shortcut):
    frames = decoded_with_vectors(coded)
    results = filtered(
        frames, spatial_epsilon=6, temporal_epsilon=3, shortcut=shortcut, shortcut_threshold=255
    )
    pairs = zip(frames, results, strict=True)
    changes = [
        abs(a.astype(int) - b).max() for x, y in pairs for a, b in zip(x.planes, y.planes, strict=True)
    ]
    assert 2 < max(changes) <= 6 * 48 / 49 + 3 * 2 / 3 + 0.5


def test_a_step_edge_stays_sharp_while_its_sides_are_smoothed():
    step = np.where(np.arange(64) < 29, 60, 140).astype(np.uint8) + np.zeros((48, 1), np.uint8)
    errors = filtered(add_noise([Frame((step,))] * 3, 4))[1].luma - step.astype(float)
    assert abs(errors.mean(axis=0)).max() < 0.7
    assert errors.std() < 1


@pytest.mark.parametrize(("jump", "marked"), [(16, False), (5, True)])
def test_a_scene_cut_stays_sharp(jump, marked):
    """A change beyond ε is kept in any case; across a known cut, so is a small one."""
    picture = real_frames(count=1)[0].luma // 2
    frames = [Frame((picture + jump * (i >= 3),), scene_cut=marked and i == 3) for i in range(6)]
    assert same_pixels(filtered(frames, spatial_window=1, temporal_window=5), frames)


def test_a_real_cut_is_found():
    first, second = real_frames(count=4), real_frames("bikes", 4, (176, 144))
    assert same_pixels(filtered(first + second), filtered(first) + filtered(second))


def test_the_shortcut_skips_much_and_costs_little(coded):
    frames, context = decoded_with_vectors(coded), Context()
    quick, full = filtered(frames, context, **GENTLE, shortcut=True), filtered(frames, **GENTLE)
    assert context.findings["reused_percent"] > 25
    assert psnr(quick, real_frames()) > psnr(full, real_frames()) - 0.1


def test_the_shortcut_follows_the_decoders_vectors(tmp_path):
    picture = real_frames("bigbuckbunny", 1, (512, 288))[0]
    pan = [
        Frame(
            tuple(
                p[2 * i // s :, 6 * i // s :][: 192 // s, : 256 // s]
                for p, s in zip(picture.planes, (1, 2, 2), strict=True)
            ),
            time=i / 25,
        )
        for i in range(8)
    ]
    frames = decoded_with_vectors(
        write_video(tmp_path / "pan.mkv", pan, options={"qp": 30, "bf": 0, "refs": 1})
    )
    following, blind = Context(), Context()
    filtered(frames, following, shortcut=True, shortcut_threshold=1)
    without_vectors = [frame.replace(motion_vectors=None) for frame in frames]
    assert same_pixels(filtered(without_vectors, blind, shortcut=True), filtered(frames))
    assert following.findings["reused_percent"] > 55
    assert blind.findings["reused_percent"] == 0


def test_it_improves_mpeg2(tmp_path):
    path = write_video(
        tmp_path / "coded.mkv", real_frames(), codec="mpeg2video", options={"qmin": 16, "qmax": 16}
    )
    frames = decoded_with_vectors(path)
    assert psnr(filtered(frames, **GENTLE), real_frames()) > psnr(frames, real_frames()) + 0.2


def test_sizes_and_threads_may_change(monkeypatch):
    small, large = real_frames(count=3, size=(34, 22)), real_frames(count=3)
    monkeypatch.setenv("STREAMVR_THREADS", "1")
    apart = filtered(small) + filtered(large)
    monkeypatch.setenv("STREAMVR_THREADS", "4")
    Epsilon(shortcut=True).prepare(Context())
    assert same_pixels(filtered(small + large), apart)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spatial_window": 4}, "must be odd"),
        ({"spatial_weights": [1, 2, 1]}, "7 or 49 numbers"),
        ({"temporal_weights": [0, 0, 0]}, "not all zero"),
        ({"temporal_weights": [1, -1, 1]}, "greater than or equal to 0"),
    ],
)
def test_wrong_options_are_explained(options, message):
    with pytest.raises(ValidationError, match=message):
        Epsilon(**options)


def test_the_shortcut_matches_its_plain_twin():
    random, grid, first, threshold = np.random.default_rng(0), (3, 5), 1, 900.0
    stack = random.integers(0, WHITE + 1, (4, 6 * TILE, 7 * TILE), np.uint16)
    origins = random.integers(0, 3 * TILE, (*grid, 2), np.int32)
    picture, _, earlier, earlier_result = stack[:, MARGIN:, MARGIN:]

    def tiles(row, column):
        corners = ((first + row) * TILE, column * TILE), origins[row, column]
        return (np.s_[y : y + TILE, x : x + TILE] for y, x in corners)

    for place in np.ndindex(grid):
        here, there = tiles(*place)
        noise = random.normal(0, threshold * random.uniform(0.7, 1.3), (TILE, TILE))
        picture[here] = (earlier[there] + noise).clip(0, WHITE)

    plain, alike = stack.copy(), np.zeros(grid, bool)
    for place in np.ndindex(grid):
        here, there = tiles(*place)
        difference = picture[here].astype(float) - earlier[there]
        alike[place] = np.mean(difference**2) <= threshold**2
        if alike[place]:
            plain[1, MARGIN:, MARGIN:][here] = (earlier_result[there] + difference).clip(0, WHITE)

    reused = ~alike
    reuse(stack, (0, 1, 2, 3), first, origins, threshold, reused)
    assert 0 < alike.mean() < 1 and np.array_equal(reused, alike)
    assert np.array_equal(stack, plain)
