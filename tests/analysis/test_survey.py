from fractions import Fraction

import cv2
import numpy as np
import pytest

from streamvr import Frame, Graph
from streamvr.analysis.advice import recommendation
from streamvr.analysis.findings import Findings
from streamvr.analysis.plot import plot
from streamvr.analysis.survey import Extent, Survey, stretches
from streamvr.node import Context
from streamvr.nodes.mosquito import Mosquito
from tests.live.servers import RtspServer, camera_clip
from tests.support import add_noise, real_frames, write_video


def surveyed(path, **options):
    return Survey(str(path), {}, **options).run()


@pytest.mark.parametrize(
    ("sigma", "encoding", "advice"),
    [
        (0, {"lossless": True}, "No fault stands out"),
        (8, {"lossless": True}, "It has noise: use `streamvr run denoise"),
        (0, {"codec": "mpeg2video", "crf": 20}, "blocking and mosquito noise: use `streamvr run deblock"),
        (14, {"codec": "mjpeg", "crf": 12}, "use `streamvr restore"),
    ],
)
def test_the_recommendation_names_what_was_done_to_the_clip(sigma, encoding, advice, tmp_path):
    video = write_video(tmp_path / "clip.mkv", add_noise(real_frames(count=6), sigma), **encoding)
    assert advice in recommendation(surveyed(video))


def test_lost_blocks_are_counted(tmp_path):
    video = tmp_path / "damaged.mkv"
    Graph().feed("clip", real_frames(count=8)).add(
        "damage", "damage", input="clip", url=video, sigma=0, loss=0.1
    ).run()
    findings = surveyed(video)
    assert 0 < findings.damaged_frames < findings.frames == 8
    assert findings.mean("lost_blocks") >= 1
    assert "lost blocks" in recommendation(findings)


def test_a_long_file_is_read_in_excerpts_from_start_to_end(tmp_path):
    small = [frame.with_planes([frame.luma[40:56, 80:96]]) for frame in real_frames(count=10)]
    halves = small * 250 + add_noise(small, 12) * 250
    video = write_video(
        tmp_path / "long.y4m", (frame.replace(time=Fraction(n, 25)) for n, frame in enumerate(halves))
    )
    findings = Survey(str(video), {"sigma.every": 100}).run()
    times, sigmas = findings.column("time"), findings.column("sigma")
    assert len(findings.gaps) == 7
    assert findings.measured_frames < 250 < findings.frames < 2500
    assert times[0] == 0 and times[-1] > 175 and np.all(np.diff(times) > 0)
    assert np.nanmean(sigmas[times > 100]) > np.nanmean(sigmas[times < 100]) + 5
    assert plot(findings, "long").startswith(b"\x89PNG")


@pytest.mark.parametrize("frames", [1, 300, 1000, 10**4, 10**7])
@pytest.mark.parametrize("seekable", [True, False])
def test_the_work_is_bounded_whatever_the_length(frames, seekable):
    planned = stretches(Extent(frames, 25, 1920 * 1080), 0, None, seekable)
    read = [frames if end is None else (end - start) * 25 for start, end, _ in planned]
    assert min(frames, 24) <= sum(read) / planned[0].every <= 40
    assert sum(read) <= (1000 if seekable else frames)


def test_a_stream_that_ends_early_is_reported(tmp_path, caplog):
    video = write_video(tmp_path / "short.mkv", real_frames(count=5))
    assert Survey(str(video), {"decode.realtime": True}).run().frames == 5
    assert "the stream ended after 0.2 s" in caplog.text


def test_a_camera_is_watched_for_the_stated_time(tmp_path):
    with RtspServer(camera_clip(tmp_path / "clip.mkv", seconds=20)) as camera:
        findings = surveyed(camera.url(), seconds=1.2)
    assert findings.live and not findings.failure
    assert 0.8 < findings.column("time")[-1] < 1.2
    assert findings.mean("niqe") > 0


@pytest.mark.parametrize(
    ("shape", "rotation"), [((1, 1), 0), ((20, 176), 0), ((143, 33), 90), ((144, 176), 180)]
)
@pytest.mark.parametrize("times", [[0], [0, 0], [0, 0.04], [5, 9000]])
def test_any_findings_can_be_drawn(shape, rotation, times):
    luma = real_frames(count=1)[0].luma[: shape[0], : shape[1]]
    findings = Findings()
    for frame in Mosquito().run(Context(), (Frame((luma,), time=time, rotation=rotation) for time in times)):
        findings.add(frame)
    picture = cv2.imdecode(np.frombuffer(plot(findings, "név.mkv", ".jpg"), np.uint8), cv2.IMREAD_COLOR)
    assert picture[150:160, 705:715].mean() < 240  # the frame is there
