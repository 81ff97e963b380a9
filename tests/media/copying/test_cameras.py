"""A camera is copied by day and restored by night."""

import pickle
import socket
from itertools import groupby, pairwise

import av
import numpy as np
import pytest

from streamvr import Graph
from streamvr.graph.runner import Run
from streamvr.graph.spec import NodeSpec
from streamvr.media.copying.headers import unit_type
from streamvr.media.output.writing import write_frames
from streamvr.node import Node
from streamvr.nodes.encode import Encode
from tests.live.servers import RtspServer, running, wait_for_frames, wait_until
from tests.media.conceal.streams import encode
from tests.media.copying.support import (
    GROUP,
    decoded,
    filmed,
    following,
    footage,
    played_by_gstreamer,
    unchanged,
    without_a_slice,
)
from tests.media.files import streams, transcode
from tests.monitor.support import chromium
from tests.support import psnr, read_video, same_pixels, write_video

DAY_NIGHT_DAY = ((30, 0), (50, 12), (120, 0))
PATIENT = {"size": 300, "when_full": "block"}
AS_CAMERA = {"live": True}  # a file, as fast as it is read, that nothing knows the future of


@pytest.fixture(scope="module", autouse=True)
def never_late():
    """These tests count frames, so a busy machine must not make a source drop any."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("streamvr.media.input.backlog._LATE_S", 1000)
        yield


@pytest.fixture(scope="module")
def day_and_night(tmp_path_factory):
    """What a real RTSP camera sent, and the folder of its recordings."""
    folder = tmp_path_factory.mktemp("camera")
    clip = filmed(folder / "camera.mkv", footage(*DAY_NIGHT_DAY))
    with RtspServer(clip) as camera:
        settings = {"encode.queue": PATIENT, "denoise.queue": PATIENT}
        graph = Graph.load("restore", input=camera.url(), output=folder / "whole.mp4", settings=settings)
        more = {"input": "denoise", "follow_input": True, "queue": PATIENT}
        graph.add("ts", "encode", url=folder / "whole.ts", **more)
        graph.add("parts", "encode", url=folder / "parts" / "%H%M%S.mp4", segment_s=60, **more)
        with running(graph) as run:
            wait_until(lambda: run.report().frames >= 150 or run.wait(0), "the second day")
        run.result()
    return clip, folder


@pytest.mark.parametrize("name", ["whole.mp4", "whole.ts"])
def test_a_camera_goes_from_day_to_night_and_back(day_and_night, name):
    clip, folder = day_and_night
    ours, sent = decoded(folder / name), decoded(clip)
    assert len(ours) >= 150
    assert all(later - time == pytest.approx(0.04, abs=0.011) for (time, _), (later, _) in pairwise(ours))
    same = [np.array_equal(a, b) for (_, a), (_, b) in zip(ours, sent, strict=False)]
    (_, day), (_, night), (_, _) = runs = [(copied, len(list(run))) for copied, run in groupby(same)]
    assert [copied for copied, _ in runs] == [True, False, True]
    assert day % GROUP == night % GROUP == 0 and 30 <= day <= 50 and 80 <= day + night <= 130

    truth = footage((80, 0))[day:]
    assert psnr(read_video(folder / name)[day:80], truth) > psnr(read_video(clip)[day:80], truth) + 1
    with av.open(str(folder / name)) as recording:
        ends = {p.stream.type: float(p.pts * p.time_base) for p in recording.demux() if p.size}
    assert ends["audio"] == pytest.approx(ends["video"], abs=0.4)


@pytest.mark.parametrize("name", ["whole.mp4", "whole.ts"])
def test_gstreamer_decodes_across_the_changes(day_and_night, name):
    ours = [samples for _, samples in decoded(day_and_night[1] / name)]
    assert np.array_equal(played_by_gstreamer(day_and_night[1] / name, ours[0].shape), ours)


def test_chromium_plays_across_the_changes(day_and_night, tmp_path):
    recording = day_and_night[1] / "whole.mp4"
    play = """
        const [done] = arguments, video = document.querySelector('video');
        video.muted = true;
        video.onerror = () => done(video.error.message);
        video.onended = () => done(video.getVideoPlaybackQuality().totalVideoFrames);
        video.playbackRate = 4;
        video.play();
    """
    (recording.parent / "page.html").write_text("<video src=whole.mp4></video>")
    with chromium(tmp_path) as browser:
        browser.get((recording.parent / "page.html").as_uri())
        assert browser.execute_async_script(play) == len(decoded(recording))


def test_each_segment_is_of_one_encoder(day_and_night):
    clip, folder = day_and_night
    sent = {samples.tobytes() for _, samples in decoded(clip)}
    parts = sorted((folder / "parts").iterdir(), key=lambda path: path.stat().st_mtime_ns)
    copied = [[samples.tobytes() in sent for _, samples in decoded(part)] for part in parts]
    assert [set(part) for part in copied] == [{True}, {False}, {True}]
    assert sum(map(len, copied)) == len(decoded(folder / "whole.mp4"))


@pytest.mark.parametrize(
    ("codec", "b_frames", "name"), [("hevc", 0, "out.mkv"), ("hevc", 2, "out.ts"), ("h264", 2, "out.mp4")]
)
def test_other_cameras_change_too(tmp_path, codec, b_frames, name):
    source = filmed(tmp_path / "in.mkv", footage((30, 0), (40, 12), (70, 0)), codec, b_frames)
    following(source, tmp_path / name, decode=AS_CAMERA, queue=PATIENT).run()
    same = unchanged(tmp_path / name, source)
    assert [copied for copied, _ in groupby(same)] == [True, False, True]
    ours = [samples for _, samples in decoded(tmp_path / name)]
    assert np.array_equal(played_by_gstreamer(tmp_path / name, ours[0].shape), ours)


def watched(graph, **how):
    """What the decoder gave out."""
    seen, run = [], graph.start()
    run._stages["conceal"].watch(seen.append, **how)
    run.result()
    return seen


def test_a_copied_camera_has_only_its_key_frames_decoded(tmp_path):
    source = filmed(tmp_path / "in.mkv", footage((50, 0)))
    graph = following(source, tmp_path / "out.mkv", decode=AS_CAMERA, queue=PATIENT)
    seen = watched(graph, every_picture=False)[-40:]
    assert [frame.pixels for frame in seen] == (["decoded"] + ["stale"] * 9) * 4
    assert all(unchanged(tmp_path / "out.mkv", source))


def test_a_viewer_sees_every_picture_of_a_copied_camera(tmp_path):
    source = filmed(tmp_path / "in.mkv", footage((50, 0)))
    seen = watched(following(source, tmp_path / "out.mkv", decode=AS_CAMERA, queue=PATIENT))
    assert same_pixels(seen[-40:], read_video(source)[10:])


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_loss_wakes_the_decoder_and_is_repaired(tmp_path, codec):
    intact = encode(tmp_path / "intact.mkv", footage((40, 0)), codec)
    source = without_a_slice(intact, tmp_path / "in.mkv", 25)
    report = following(source, tmp_path / "out.mkv", decode=AS_CAMERA, queue=PATIENT).run()
    assert report.nodes["conceal"].counts["damaged_frames"] == 1
    assert unchanged(tmp_path / "out.mkv", intact) == [True] * 25 + [False] * 15
    assert psnr(read_video(tmp_path / "out.mkv")[25:30], read_video(intact)[25:30]) > 28


def test_an_output_that_cannot_copy_gets_every_picture(tmp_path):
    source = filmed(tmp_path / "in.mkv", footage((40, 0)), "hevc")
    graph = following(source, tmp_path / "copied.mkv", decode={"realtime": True}, queue=PATIENT)
    graph.add(
        "flv", "encode", input="conceal", url=tmp_path / "out.flv", follow_input=True, queue=PATIENT
    ).run()
    assert all(unchanged(tmp_path / "copied.mkv", source))
    assert streams(tmp_path / "out.flv") == [("video", "h264")]
    assert psnr(read_video(tmp_path / "out.flv"), read_video(source)) > 33


def test_a_camera_whose_header_changes_goes_on_in_another_mp4(tmp_path):
    frames = footage((10, 0), size=(64, 48))
    parts = [
        write_video(tmp_path / "a.ts", frames, options={"refs": n, "bf": 0}).read_bytes() for n in (1, 4)
    ]
    (tmp_path / "in.ts").write_bytes(b"".join(parts))
    assert transcode(tmp_path / "in.ts", tmp_path / "out.mp4", codec="copy", decode__live=True) == []
    assert [len(decoded(tmp_path / name)) for name in ("out.mp4", "out-2.mp4")] == [10, 10]


def test_a_node_that_writes_a_file_of_its_own_is_sent_no_video_packets(tmp_path):
    class Log(Node):
        def writes(self):
            return [str(tmp_path / "log")]

        def run(self, context, frames):
            assert list(frames) and len(context.bypass_in) == 1  # the list of tracks

    graph = following(filmed(tmp_path / "in.mkv", footage((5, 0))), tmp_path / "out.mkv")
    graph._with(NodeSpec("log", {"type": "log", "input": "conceal"}, instance=Log())).run()


def offered(source, url, **settings):
    """The formats and the pictures that an RTSP server would get."""
    formats, pictures = [], []

    class Audience:
        def describe(self, described, stand_in):
            formats.append(pickle.loads(pickle.dumps((described, stand_in)))[0][0])

        def publish(self, units, after_gap):
            pictures.extend(units)

    class Offering(Encode):
        def run(self, context, frames):
            write_frames(frames, self, context, restored=True, audience=Audience())

    plan = following(source, url, decode=AS_CAMERA, queue=PATIENT, **settings)._plan()
    plan.steps[-1].node = Offering(**plan.steps[-1].node.model_dump())
    return formats, pictures, Run(plan).result().nodes["encode"]


@pytest.mark.parametrize(("codec", "sets", "aggregation"), [("h264", [7, 8], 24), ("hevc", [32, 33, 34], 48)])
def test_players_get_one_codec_in_its_plainest_form(tmp_path, codec, sets, aggregation):
    source = filmed(tmp_path / "in.ts", footage((20, 0), (30, 12)), codec)
    formats, pictures, node = offered(source, tmp_path / "%H%M%S.mp4", segment_s=1)
    assert node.findings["video"] == "encoded" and node.counts["copied_frames"] >= 20
    assert {format.codec for format in formats} == {codec}
    assert [round(picture.time * 25) for picture in pictures] == list(range(50))
    for picture in pictures:
        kinds = [unit_type(codec, payload) for _, payload in picture.payloads]
        assert aggregation not in kinds
        assert [kind for kind in kinds if kind in sets] == (sets if picture.key else [])


def test_large_hevc_is_kept_under_its_players(tmp_path, monkeypatch):
    monkeypatch.setattr("streamvr.media.output.video.choice.SUSTAINED_PIXEL_RATE", 0)
    source = filmed(tmp_path / "in.mkv", footage((20, 0), (30, 12)), "hevc")
    formats, _, node = offered(source, tmp_path / "out.mp4")
    assert {format.codec for format in formats} == {"hevc"} and all(unchanged(tmp_path / "out.mp4", source))
    assert sum("--codec h264" in notice for notice in node.notices) == 1


def test_what_is_published_changes_too(tmp_path):
    source = filmed(tmp_path / "in.mkv", footage((30, 0), (40, 12), (70, 0)), b_frames=2)
    received = tmp_path / "received.ts"
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        run = following(source, url, decode={"realtime": True}, queue=PATIENT, timeout_s=60).start()
        server.settimeout(60)
        with server.accept()[0] as connection, connection.makefile("rb") as sent:
            received.write_bytes(sent.read())
    run.result()
    assert [copied for copied, _ in groupby(unchanged(received, source))] == [True, False, True]


def test_the_night_of_an_hevc_camera_is_h264_in_an_mp4_of_its_own(tmp_path):
    source = filmed(tmp_path / "in.mkv", footage((30, 0), (40, 12), (70, 0)), "hevc")
    following(source, tmp_path / "out.mp4", decode=AS_CAMERA, queue=PATIENT).run()
    files = [tmp_path / name for name in ("out.mp4", "out-2.mp4", "out-3.mp4")]
    assert [streams(file)[0][1] for file in files] == ["hevc", "h264", "hevc"]
    assert sum(len(decoded(file)) for file in files) == 140


@pytest.mark.parametrize(
    ("stretches", "copied"),
    [
        ([(30, 0), (10, 12), (30, 0)], [True]),
        ([(20, 0), (30, 12), (10, 0), (30, 12)], [True, False]),
    ],
)
def test_one_odd_key_frame_changes_nothing(tmp_path, stretches, copied):
    source = filmed(tmp_path / "in.mkv", footage(*stretches))
    following(source, tmp_path / "out.mkv", decode=AS_CAMERA, queue=PATIENT).run()
    assert [each for each, _ in groupby(unchanged(tmp_path / "out.mkv", source))] == copied


@pytest.mark.parametrize(("decodes", "missing"), [(True, [24]), (False, [24, 25, 26, 27, 28, 29])])
def test_a_dropped_frame_leaves_no_damage(tmp_path, decodes, missing):
    class Dropping(Node):
        def needs_pixels(self):
            return decodes

        def run(self, context, frames):
            yield from (frame for number, frame in enumerate(frames) if number != 24)

    source = filmed(tmp_path / "in.mkv", footage((40, 0)))
    graph = Graph().add("decode", "decode", url=source, **AS_CAMERA)
    graph._with(NodeSpec("drop", {"type": "drop", "input": "decode", "queue": PATIENT}, instance=Dropping()))
    graph.add("encode", "encode", input="drop", url=tmp_path / "out.mkv", follow_input=True).run()
    ours = read_video(tmp_path / "out.mkv")
    kept = [frame for number, frame in enumerate(read_video(source)) if number not in missing]
    assert [frame.time for frame in ours] == [frame.time for frame in kept]
    assert min(psnr([a], [b]) for a, b in zip(ours, kept, strict=True)) > 33
    assert same_pixels(ours[-10:], kept[-10:])


def test_a_copied_camera_that_reboots_goes_on_in_one_recording(tmp_path):
    clip = filmed(tmp_path / "camera.mkv", footage((500, 0)))
    with RtspServer(clip) as camera, running(following(camera.url(), tmp_path / "out.mp4")) as run:
        wait_for_frames(run, 25)
        camera.kill()
        camera.start()
        wait_until(lambda: run.report().nodes["decode"].counts.get("reconnects"), "the reconnection")
        wait_for_frames(run, 15)
    sent, ours = {samples.tobytes() for _, samples in decoded(clip)}, decoded(tmp_path / "out.mp4")
    assert len(ours) == run.result().frames and all(samples.tobytes() in sent for _, samples in ours)
