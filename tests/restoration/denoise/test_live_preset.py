import numpy as np
import pytest
from scipy import ndimage

from streamvr import Frame
from streamvr.kernels.canvas import MARGIN, WHITE, Canvas
from streamvr.kernels.lanes import WIDTH
from streamvr.node import Context
from streamvr.nodes.denoise import Denoise
from streamvr.restoration.denoise.live import kernel as live_kernel
from streamvr.restoration.denoise.live import rule
from streamvr.restoration.denoise.live.preset import Live
from streamvr.restoration.denoise.shared.noise import Noise
from tests.support import add_noise, psnr, real_frames, same_pixels


def denoised(frames, noise):
    """By the filter alone, which is not told of cuts."""
    live = Live([plane.shape for plane in frames[0].planes], frames[0].depth)
    return [frame.with_planes(*live.push(frame.planes, [noise] * len(frame.planes))) for frame in frames]


def by_node(frames):
    return Denoise(preset="live").run(Context(), iter(frames))


def error(frame, truth):
    return frame.luma.astype(float) - truth.luma


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def plain_filter(current, predicted, precision, doubt, table):
    """`filter_band`, block by block. Returns the picture and the new doubt."""
    dft = (
        np.exp(-2j * np.pi * np.outer(np.arange(rule.SIZE) + 0.5, np.arange(rule.SIZE)) / rule.SIZE)
        * rule.WINDOW
    )
    weights = rule.Weights(*table.astype(float).T)
    result, new_doubt = np.zeros(current.shape), np.empty_like(doubt)
    for i, j in np.ndindex(doubt.shape):
        block = tuple(slice(MARGIN + (k - 1) * rule.HOP, MARGIN + (k + 1) * rule.HOP) for k in (i, j))
        new, old = (dft @ picture[block] @ dft[: rule.HOP].T for picture in (current, predicted))
        own = precision[i : i + 2, j : j + 2].mean(dtype=float)
        change = abs(new - old) ** 2 * weights.change
        means = change.mean() * own, change[rule.LOWEST, 0].mean() * own
        gain = rule.kalman_gain(change, rule.expected_error(*means, doubt[i, j], np.maximum), own, weights)
        blend = old + gain * (new - old)
        blend *= rule.shrinkage(
            abs(blend) ** 2, abs(old) ** 2 * weights.prediction, gain, own, 1 / own, weights
        )
        result[block] += (dft.conj().T @ blend @ dft[: rule.HOP].conj()).real / blend.size
        new_doubt[i, j] = gain.mean()
    return result.clip(0, WHITE), new_doubt


@pytest.mark.parametrize("content", ["random", "black", "white", "edge", "real"])
def test_the_kernel_matches_its_formula(content):
    random, shape = np.random.default_rng(0), (12, 2 * live_kernel.GROUP - rule.HOP)
    picture = {
        "random": random.uniform(0, WHITE, shape),
        "black": np.zeros(shape),
        "white": np.full(shape, WHITE),
        "edge": np.indices(shape).sum(axis=0) // 21 % 2 * WHITE,
        "real": real_frames(count=1)[0].luma[60:72, : shape[1]] * 256.0,
    }[content]
    canvases = [Canvas(shape, 16) for _ in range(3)]
    for canvas, sigma in zip(canvases, (2500, 600), strict=False):
        canvas.load(random.normal(picture, sigma).clip(0, WHITE).astype(np.uint16))
    current, predicted, result = (canvas.samples for canvas in canvases)
    precision = (random.uniform(0.5, 2, (5, 2 * WIDTH + 1)) / (2500**2 * rule.WINDOW_POWER)).astype(
        np.float32
    )
    doubt = random.uniform(0, 1, (4, 2 * WIDTH)).astype(np.float32)
    table = rule.weight_table(random.uniform(0, 2, (16, 16, 16)))
    expected, expected_doubt = plain_filter(current, predicted, precision, doubt, table)
    in_lanes = doubt.reshape(4, 2, WIDTH)[..., live_kernel._BLOCKS].reshape(4, -1).copy()
    busy = np.pad(np.ones((4, 2), np.int8), [(2, 1), (0, 0)])
    live_kernel.filter_band(current, predicted, result, precision, in_lanes, table, busy)
    inside = np.s_[MARGIN : MARGIN + shape[0], MARGIN : MARGIN + shape[1]]
    np.testing.assert_allclose(result[inside], expected[inside], atol=0.7)
    np.testing.assert_allclose(np.sort(in_lanes), np.sort(expected_doubt), atol=1e-4)


def test_it_removes_noise_from_real_video():
    clean = real_frames(count=20)
    noisy = add_noise(clean, 13.6)
    result = denoised(noisy, Noise(13.6))
    assert psnr(result, clean) > psnr(noisy, clean) + 9
    assert rms(result[-1].planes[1].astype(float) - clean[-1].planes[1]) < 13.6 / 5


def test_a_frame_does_not_depend_on_later_frames():
    noisy = add_noise(real_frames(count=16), 10)
    other_ending = noisy[:8] + add_noise(real_frames("bikes", 8, (176, 144)), 25)
    first, second = list(by_node(noisy)), list(by_node(other_ending))
    assert same_pixels(first[:8], second[:8])
    assert not same_pixels(first[:8], noisy[:8])


def test_a_frame_leaves_before_the_next_is_asked_for():
    frames = iter(add_noise(real_frames(count=5), 10))
    for done, _ in enumerate(by_node(frames), 1):
        assert frames.__length_hint__() == 5 - done


@pytest.mark.parametrize(("contrast", "speed"), [(100, 3), (100, 24), (15, 7), (15, 24)])
def test_a_moving_thing_leaves_no_trail(contrast, speed):
    """Nor does it fade, even if it is hardly above the noise."""
    background = real_frames("bigbuckbunny", 1, (512, 288))[0].luma[:96, :256] // 2 + 20
    clean = [Frame((background,))] * 12
    for left in range(8, 8 + 8 * speed, speed):
        picture = background.copy()
        picture[35:59, left : left + 24] += contrast
        clean.append(Frame((picture,)))
    errors = error(denoised(add_noise(clean, 10), Noise(10))[-1], clean[-1])[35:59]
    assert abs(errors[:, left - speed : left].mean()) < 2.5
    assert abs(errors[:, left : left + 24].mean()) < 2.5


def test_nothing_crosses_a_cut():
    before, after = add_noise(real_frames(count=8), 10), real_frames("bikes", 2, (176, 144))
    noisy = add_noise(after, 10)
    node = Denoise(preset="live", sigma=10)
    alone = list(node.run(Context(), iter(noisy)))
    assert same_pixels(list(node.run(Context(), iter(before + noisy)))[8:], alone)
    # Even a cut that is missed leaves no ghost.
    missed = denoised(before + noisy, Noise(10))[8]
    ghost = before[-1].luma.astype(float) - after[0].luma
    assert abs((error(missed, after[0]) * ghost).sum() / (ghost**2).sum()) < 0.01
    assert psnr([missed], after[:1]) > psnr(noisy, after) + 4


def test_a_slow_fade_is_followed():
    picture = real_frames(count=1)[0].luma // 2
    clean = [Frame((picture + max(i - 40, 0) // 2,)) for i in range(100)]
    assert abs(error(denoised(add_noise(clean, 8), Noise(8))[-1], clean[-1]).mean()) < 1


def test_cells_without_noise_are_left_alone():
    noisy = add_noise([Frame((frame.luma,)) for frame in real_frames(count=5)], 10)
    local = np.ones((18, 22), np.float32)
    local[3:9, 5:12] = local[17, 21] = 0
    quiet = np.kron(local == 0, np.ones((8, 8), bool))
    for frame, given in zip(denoised(noisy, Noise(10, local=local)), noisy, strict=True):
        assert not error(frame, given)[quiet].any()
        assert rms(error(frame, given)[~quiet]) > 6


def test_knowing_the_spectrum_helps_with_coloured_noise():
    clean = [Frame((frame.luma,)) for frame in real_frames(count=16)]
    blur = np.zeros((16, 16, 16))
    blur[:2, :2, :2] = 8**-0.5
    white = np.random.default_rng(0).standard_normal((16, *clean[0].luma.shape))
    noise = 8 * ndimage.correlate(white, blur[:2, :2, :2], mode="wrap")
    noisy = [
        Frame((np.rint(f.luma + n).clip(0, 255).astype(np.uint8),)) for f, n in zip(clean, noise, strict=True)
    ]
    spectrum = (abs(np.fft.fftn(blur)) ** 2).astype(np.float32)
    told = psnr(denoised(noisy, Noise(8, spectrum)), clean)
    assert told > psnr(denoised(noisy, Noise(8)), clean) + 1
    assert told > psnr(noisy, clean) + 3


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize(
    "shapes",
    [[(1, 1)], [(3, 5), (2, 3), (2, 3)], [(131, 61), (131, 31), (131, 31)], [(17, 129)] * 3],
    ids=["one pixel", "tiny 4:2:0", "4:2:2", "4:4:4"],
)
def test_any_layout(shapes, depth):
    level, kind = 1 << (depth - 8), np.uint8 if depth == 8 else np.uint16
    clean = [Frame(tuple(np.full(shape, 100 * level, kind) for shape in shapes), depth=depth)] * 8
    noisy = add_noise(clean, 8)
    last = denoised(noisy, Noise(8 * level))[-1]
    assert last.layout == clean[0].layout
    assert all(rms(plane / level - 100) < (2 if plane.size > 99 else 12) for plane in last.planes)
    nowhere = np.zeros((17, 17), np.float32)
    assert same_pixels(denoised(noisy, Noise(8 * level, local=nowhere)), noisy)
    assert same_pixels(denoised(noisy, Noise(0)), noisy)


def test_the_result_depends_on_neither_threads_nor_bands(monkeypatch):
    noisy = add_noise(real_frames(count=4), 10)
    monkeypatch.setenv("STREAMVR_THREADS", "1")
    alone = denoised(noisy, Noise(10))
    monkeypatch.setenv("STREAMVR_THREADS", "3")
    monkeypatch.setattr("streamvr.restoration.denoise.live.preset.BAND", 24)
    assert same_pixels(denoised(noisy, Noise(10)), alone)


@pytest.mark.parametrize("chroma", [np.s_[::2, ::2], np.s_[:, ::2], np.s_[:, :]])
def test_the_wanted_blocks_come_out_as_if_all_had_been_filtered(chroma):
    lumas = [frame.luma[:139, :171] for frame in add_noise(real_frames(count=2), 10)]
    first, second = ((luma, luma[chroma], luma[chroma]) for luma in lumas)
    wanted, results = np.random.default_rng(0).random((9, 11)) < 0.12, []
    for blocks in (np.ones_like(wanted), wanted):
        live = Live([plane.shape for plane in first], 8)
        live.push(first, [Noise(10)] * 3)
        live.load(second)
        outputs = tuple(map(np.empty_like, map(np.ascontiguousarray, second)))
        live.filter(second[0], [Noise(10)] * 3, blocks, follow_motion=False, outputs=outputs)
        results.append(outputs)
    inside = np.kron(wanted, np.ones((16, 16), bool))[:139, :171]
    for whole, sparse, where in zip(*results, (inside, inside[chroma]), strict=False):
        np.testing.assert_array_equal(sparse[where], whole[where])
        assert not np.array_equal(sparse, whole)


@pytest.mark.parametrize(("down", "across"), [(16, 16), (16, 8), (8, 8)])
@pytest.mark.parametrize("share", [0, 0.05, 0.5])
def test_the_busy_blocks_are_those_over_a_wanted_sample(down, across, share):
    (height, width), hop, band = (150, 203), rule.HOP, 64
    wanted = np.random.default_rng(0).random((-(-height // down), -(-width // across))) < share
    samples = wanted.repeat(down, 0).repeat(across, 1)[:height, :width]
    groups = -(-(width + hop) // live_kernel.GROUP)
    for top in range(0, height, band):
        own = samples[top : top + band]
        plain = np.zeros((-(-len(own) // hop) + 1, groups), bool)
        rows, columns = np.nonzero(own)
        for i, j in np.ndindex(2, 2):  # four blocks lie over each sample
            plain[rows // hop + i, (columns // hop + j) // WIDTH] = True

        busy = np.ones((len(plain) + 3, groups), np.int8)
        assert live_kernel.mark_busy(wanted, down, across, top, len(own), busy) == own.any()
        assert np.array_equal(busy, np.pad(plain, [(2, 1), (0, 0)]))
