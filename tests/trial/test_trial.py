import dataclasses

import cv2
import numpy as np
import pytest

from streamvr import Frame, Graph
from streamvr.errors import UsageError
from streamvr.media.input.settings import InputSettings
from streamvr.trial import job
from streamvr.trial.sampling import Footage
from tests.restoration.fixed_camera import filmed, gains, staged
from tests.support import add_noise, psnr, read_video, real_frames, run_cli, same_pixels, write_video


def restore(source, shrink=False, **settings):
    """The outcome, the written frames, the ratio of sizes, and the number of runs."""
    target, runs = source.with_name(f"{source.stem}-out.mp4"), []
    graph = Graph.load(
        "restore", input=source, output=target, settings={"denoise.preset": "fast", **settings}
    )
    outcome = job.restore_file(
        graph, lambda each: runs.append(each) or each.run(overwrite=True), shrink=shrink
    )
    return outcome, read_video(target), target.stat().st_size / source.stat().st_size, len(runs)


@pytest.fixture(scope="module")
def porch(tmp_path_factory):
    """A fixed camera with faint, frozen noise."""
    path, truth = tmp_path_factory.mktemp("trial") / "porch.mp4", staged(64)
    return path, filmed(truth, path, sigma=2.5, crf=18), truth


def test_a_fixed_camera_comes_out_better_and_smaller_from_its_first_frame(porch):
    path, sent, truth = porch
    outcome, written, size, _ = restore(path)
    assert "the camera is fixed" in outcome.summary and not outcome.copied
    assert size < 0.8 and gains(written, sent, truth).min() > 1.5


@pytest.mark.parametrize("codec", ["mpeg2video", "mpeg4"])
def test_blocky_video_in_an_old_codec_goes_to_h264_and_gains(tmp_path, codec):
    truth = real_frames(count=30)
    path = write_video(tmp_path / "dvd.mkv", truth, codec=codec, crf=12, options={"g": "15", "bf": "2"})
    outcome, written, size, _ = restore(path)
    assert "compression artefacts" in outcome.summary and written[0].codec == "h264"
    assert size <= 1.02 and psnr(written, truth) > psnr(read_video(path), truth) + 0.1


@pytest.mark.parametrize(
    ("crf", "found"), [(10, "neither noise nor"), (27, "lost more than restoring gained")]
)
def test_clean_footage_is_copied_and_the_summary_says_why(tmp_path, crf, found):
    path = write_video(tmp_path / "clean.mp4", real_frames("bikes", 24, (256, 112)), crf=crf)
    outcome, written, _, runs = restore(path)
    assert outcome.copied and found in outcome.summary and runs == 1
    assert same_pixels(written, read_video(path))


@pytest.mark.parametrize(("steps", "fault"), [(30, "was worse"), (-30, "was larger")])
def test_a_result_that_breaks_the_promise_is_replaced_by_the_copy(tmp_path, monkeypatch, steps, fault):
    """The trial is misled, as by a file whose samples are unlike the rest."""

    def misled(graph, **options):
        decision = decision_for(graph, **options)
        tried = dataclasses.replace(decision.plan.tried, quality=decision.plan.tried.quality.coarser(steps))
        return dataclasses.replace(decision, plan=dataclasses.replace(decision.plan, tried=tried))

    decision_for = job.decision_for
    monkeypatch.setattr(job, "decision_for", misled)
    path = write_video(tmp_path / "noisy.mp4", add_noise(real_frames(count=12), 5), crf=20)
    outcome, written, _, runs = restore(path)
    assert outcome.copied and fault in outcome.summary and runs == 3
    assert same_pixels(written, read_video(path))


def test_analyze_says_what_restore_would_do(porch):
    assert "Use `streamvr restore IN OUT`: the camera is fixed" in run_cli("analyze", porch[0]).stdout


def test_a_large_picture_is_sampled_in_bands_and_a_long_file_where_it_is_busiest(tmp_path):
    calm = real_frames(count=1, size=(1280, 720)) * 60
    frames = [
        frame.replace(time=at / 25)
        for at, frame in enumerate(calm[:40] + add_noise(calm[:10], 2) + calm[:10])
    ]
    path = write_video(tmp_path / "long.mp4", frames, preset="ultrafast", options={"g": "10"})
    footage = Footage(InputSettings(url=str(path)))
    assert [stretch.start_s for stretch in footage.stretches(10, 30, 4)] == pytest.approx([0.4, 1.6])
    sample = list(footage.read(footage.stretches(10, 30, 4)[1]))
    assert len(sample) == 10 and sample[0].picture_type == "I" and 0.3 < footage.share < 0.5
    assert np.array_equal(sample[3].luma, read_video(path)[43].luma[footage.bands])


def test_shrinking_keeps_the_codec_the_times_and_the_still_scene(tmp_path):
    truth = staged(48)
    options = {"g": "8", "x265-params": "bframes=0:scenecut=0"}
    path = write_video(tmp_path / "idle.mp4", add_noise(truth, 4), codec="hevc", crf=22, options=options)
    outcome, written, size, _ = restore(path, shrink=True)
    sent = read_video(path)
    assert outcome.summary.startswith("Shrunk") and size < 0.25 and written[0].codec == "hevc"
    assert [frame.time for frame in written] == [frame.time for frame in sent]
    # The camera's noise-free view, from another recording. It lacks the detail that its encoder drops.
    other = write_video(tmp_path / "other.mp4", add_noise(truth, 4, 1), codec="hevc", crf=22, options=options)
    view = Frame((np.rint(np.mean([frame.luma for frame in read_video(other)], axis=0)).astype(np.uint8),))
    assert gains(written, sent, [view] * len(sent)).mean() > 0


def test_what_happened_shows_in_a_shrunk_file_when_it_happened(tmp_path):
    figure, speck, lamp = (
        (lambda at: np.s_[60:84, 2 * at - 40 : 2 * at - 30]),
        np.s_[110:113, 200:203],
        np.s_[:40, 150:],
    )

    def events(at, planes):
        luma = planes[0]
        luma[:] = 60 + luma / 3
        text = cv2.putText(np.zeros(luma.shape, np.uint8), f"12:0{at // 25}", (4, 14), 1, 1, 230)
        np.maximum(luma, text, out=luma)
        luma[figure(at)] += 12 * (30 <= at < 70)
        luma[speck] += 50 * (50 <= at < 55)
        luma[lamp] += 8 * (at >= 83)

    truth, path = staged(104, events), tmp_path / "yard.mp4"
    sent = filmed(truth, path, sigma=4, crf=22)
    outcome, written, size, _ = restore(path, shrink=True)
    assert not outcome.copied and size < 0.4

    def contrast(frames, at, where):
        return np.mean(frames[at].luma[where] - 1.0 * truth[0].luma[where])

    def walking(frames):
        return np.mean([contrast(frames, at, figure(at)) for at in range(30, 70)])

    assert walking(written) > 0.9 * walking(sent)
    assert max(abs(contrast(written, at, figure(50))) for at in (25, 75, 100)) < 1.2
    assert [at for at in range(104) if contrast(written, at, speck) > 25] == list(range(50, 55))
    assert [at for at in range(104) if contrast(written, at, lamp) > 4] == list(range(83, 104))
    clocks = np.array([frame.luma[:18, :60] for frame in truth[::25]], float)
    read = [np.square(clocks - frame.luma[:18, :60]).sum(axis=(1, 2)).argmin() for frame in written]
    assert read == [at // 25 for at in range(104)]


def test_a_camera_that_moves_is_not_shrunk(tmp_path):
    path = write_video(tmp_path / "ride.mp4", real_frames("bikes", 24, (256, 112), start=40), crf=12)
    outcome, written, _, _ = restore(path, shrink=True)
    assert outcome.copied and same_pixels(written, read_video(path))


def test_shrinking_refuses_what_it_cannot_promise(porch):
    with pytest.raises(UsageError, match="--shrink keeps the picture"):
        restore(porch[0], shrink=True, **{"denoise.strength": 2})
