from fractions import Fraction

import cv2
import numpy as np
import pytest

from streamvr import Frame, Graph
from streamvr.analysis.advice import recommendation
from streamvr.analysis.survey import Survey
from streamvr.node import Context
from streamvr.nodes.denoise import Denoise
from tests.restoration import faults
from tests.restoration.faults import deblocked, filtered, through_camera
from tests.support import add_noise, psnr, read_video, real_frames, same_pixels, write_video

RESTORE = Denoise(deblock=True, least_sigma=2)


@pytest.mark.parametrize("preset", ["live", "fast"])
@pytest.mark.parametrize("case", [faults.shot_noise, faults.coarse_grain, faults.bars_and_clock])
def test_no_hand_set_sigma_is_much_better(case, preset):
    noisy, truth = case(real_frames(count=16))
    automatic, *by_hand = (
        psnr(filtered(Denoise(preset=preset, sigma=sigma), noisy)[0], truth) for sigma in ("auto", 7, 9, 11)
    )
    assert automatic > max(by_hand) - 0.3


def test_clean_input_passes_untouched():
    frames = real_frames(count=12)
    result, context = filtered(RESTORE, frames)
    assert same_pixels(result, frames)
    assert context.findings["treatment"] == "none"
    assert context.counts == {"untouched_frames": 12}


def test_compressed_input_gets_what_the_deblock_node_gives(tmp_path):
    frames = faults.decoded(
        write_video(tmp_path / "in.mkv", real_frames(count=12), **faults.CODINGS["MPEG-2 q16"])
    )
    result, context = filtered(RESTORE, frames)
    assert same_pixels(result, faults.deblocked(frames))
    assert context.findings["treatment"] == "deblock"


def test_the_restore_graph_cleans_a_cameras_file_and_says_what_it_found(tmp_path):
    truth = real_frames(count=16)
    coded, _ = faults.through_camera(truth, tmp_path / "in.mkv", crf=18)
    report = Graph.load("restore", input=tmp_path / "in.mkv", output=tmp_path / "out.y4m").run()
    assert psnr(read_video(tmp_path / "out.y4m"), truth) > psnr(coded, truth) + 3
    findings = report.nodes["denoise"].findings
    assert findings["treatment"].startswith("denoise")
    assert findings["preset"] == "best"
    assert 5 < findings["sigma"] < 9


@pytest.mark.parametrize("live", [False, True])
def test_the_treatment_follows_the_noise_and_no_frame_is_lost(live):
    truth = real_frames(count=72)
    frames = truth[:20] + add_noise(truth[20:48], 12) + truth[48:]
    result, context = filtered(RESTORE, frames, live)
    assert [frame.time for frame in result] == [frame.time for frame in truth]
    assert same_pixels(result[:20] + result[-6:], truth[:20] + truth[-6:])
    assert psnr(result[30:46], truth[30:46]) > psnr(frames[30:46], truth[30:46]) + 5
    assert context.counts.total() == 72


@pytest.mark.parametrize("live", [False, True])
def test_the_stated_delay_holds_and_strength_can_change_during_the_run(live):
    noisy, context, taken = add_noise(real_frames(count=56), 10), Context(live=live), []

    def source():
        for time, frame in enumerate(noisy):
            context.controls["strength"] = float(time < 20)
            taken.append(frame)
            yield frame

    result = []
    for frame in Denoise().run(context, source()):
        result.append(frame)
        assert len(taken) - len(result) <= Denoise().delay(live)
    assert not same_pixels(result[:1], noisy[:1])
    assert same_pixels(result[-8:], noisy[-8:])


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_short_shot_is_still_measured_and_filtered(count):
    truth = real_frames(count=count)
    noisy = add_noise(truth, 12)
    assert psnr(filtered(RESTORE, noisy)[0], truth) > psnr(noisy, truth) + 3


def test_noise_that_the_encoder_left_in_chroma_is_denoised(tmp_path):
    frames, truth = through_camera(real_frames(count=24), tmp_path / "in.mkv", crf=30, sigma=14)
    result, context = filtered(RESTORE, frames)
    assert context.findings["treatment"] == "denoise and deblock"

    def chroma(clip):
        return [Frame(frame.planes[1:2]) for frame in clip]

    assert psnr(chroma(result), chroma(truth)) > psnr(chroma(deblocked(frames)), chroma(truth)) + 2


def test_denoising_does_no_harm_to_the_chroma_of_clean_coarse_video(tmp_path):
    frames, truth = through_camera(
        real_frames("bigbuckbunny", 16, (320, 180)), tmp_path / "in.mkv", 34, sigma=0
    )
    result, _ = filtered(Denoise(), frames)
    before, after, truth = ([Frame(each.planes[1:2]) for each in clip] for clip in (frames, result, truth))
    assert psnr(after, truth) > psnr(before, truth)


def test_coarse_grain_is_not_taken_for_a_quantiser_and_analyze_agrees(tmp_path):
    random, truth = np.random.default_rng(0), real_frames("bikes", 1, (320, 136)) * 8
    grain = (cv2.GaussianBlur(random.normal(0, 32, truth[0].luma.shape), (0, 0), 0.8) for _ in truth)
    noisy = [
        Frame(((truth[0].luma + each).clip(0, 255).astype(np.uint8),), Fraction(n, 25))
        for n, each in enumerate(grain)
    ]
    result, context = filtered(RESTORE, noisy)
    assert context.findings["treatment"] == "denoise" and "quantiser_step" not in context.findings
    assert psnr(result, truth) > psnr(noisy, truth) + 6
    findings = Survey(str(write_video(tmp_path / "in.y4m", noisy)), {}).run()
    assert findings.treatment == "denoise" and "It has noise: " in recommendation(findings)
    assert findings.mean("sigma") == pytest.approx(context.findings["sigma"], rel=0.05)


@pytest.mark.parametrize("live", [False, True])
def test_copied_frames_pass_in_order_and_the_others_say_whose_their_pixels_are(live):
    frames = [frame.replace(pixels="decoded") for frame in add_noise(real_frames(count=30), 10)]
    frames[10:20] = [frame.replace(copied=True) for frame in frames[10:20]]
    frames[25] = frames[25].replace(pixels="changed")
    result, _ = filtered(RESTORE, frames, live)
    assert [frame.time for frame in result] == [frame.time for frame in frames]
    assert same_pixels(result[10:20], frames[10:20])
    assert [result[n].pixels for n in (5, 15, 24, 25)] == ["restored", "decoded", "restored", "changed"]
    assert result[24].gain_db > 3


def test_an_output_of_ten_bits_gets_the_levels_between_those_of_eight(tmp_path):
    slope = np.tile(np.linspace(100, 112, 128), (64, 1))
    planes = (np.rint(slope).astype(np.uint8), *np.full((2, 32, 64), 128, np.uint8))
    path = write_video(tmp_path / "sky.y4m", add_noise([Frame(planes, at / 25) for at in range(20)], 4))
    settings = {"denoise.preset": "fast", "encode.pixel_format": "yuv420p10le"}
    Graph.load("restore", input=path, output=tmp_path / "deep.y4m", settings=settings).run()
    assert np.mean(read_video(tmp_path / "deep.y4m")[10].luma % 4 == 0) < 0.4
