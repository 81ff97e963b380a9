"""What a viewer sees, and what it costs the graph."""

import contextlib
import socket
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from streamvr import Colour, Frame, Graph, Node, register
from streamvr.graph.preview import View, pictures, tap
from streamvr.media.base.pictures import to_picture
from tests.monitor.support import grain, paced, plain_graph, until, watched
from tests.support import add_noise, read_video, real_frames, write_video


@register("monitored-lag")
class Lag(Node):
    def run(self, context, frames):
        held = []
        for frame in frames:
            held.append(frame)
            if len(held) == 12:
                yield from held[:8]
                del held[:8]


def drawn(frame, lost=None, sharp=False, mosquito=False, size="usual"):
    view = View("a", "b", "sharp" if sharp else size, mosquito)
    preview = pictures.draw(tap.Pair(frame, frame, True, lost), view)
    files = {name: np.frombuffer(file, np.uint8) for name, file in preview.files.items()}
    images = {name: cv2.imdecode(file, cv2.IMREAD_UNCHANGED) for name, file in files.items()}
    return SimpleNamespace(facts=preview.facts, **images)


def test_a_still_is_whole_and_upright_with_square_pixels():
    frame = Frame((np.full((8, 4200), 200, np.uint8),), rotation=90, aspect=Fraction(4, 3))
    assert drawn(frame, size="still").after.shape == (5600, 8, 3)


def test_a_cameras_still_is_its_restored_picture(noisy_graph):
    def still():
        return cv2.imdecode(np.frombuffer(client.request("/cameras/Camera.jpg").body, np.uint8), 1)

    with watched(noisy_graph) as client:
        noisy = grain(client.picture("camera", "denoise").before)
        until(lambda: (picture := still()) is not None and grain(picture) < 0.5 * noisy)
        assert client.request("/cameras/denoise.jpg").status == 404
        client.run.stop()
        client.run.wait()
        assert client.request("/cameras/camera.jpg").status == 503


def test_strength_acts_on_the_running_denoiser(noisy_graph):
    def share_of_grain_left():
        picture = client.picture("camera", "denoise")
        return grain(picture.after) / grain(picture.before)

    with watched(noisy_graph) as client:
        until(lambda: share_of_grain_left() < 0.5)
        client.set_strength(client.place("denoise"), 0)
        until(lambda: share_of_grain_left() > 0.98, 10)


def test_both_sides_show_the_same_moment_behind_a_node_with_delay():
    with watched(
        plain_graph(real_frames(count=20), rate=100).add("lag", "monitored-lag", input="camera")
    ) as client:
        seen = 0
        for _ in range(4):
            picture = client.picture("camera", "lag", seen=seen)
            assert picture.facts["in_step"] and picture.facts["number"] > seen
            assert np.array_equal(picture.before, picture.after)
            seen = picture.facts["number"]


def test_frames_that_cannot_be_matched_are_shown_with_a_warning():
    graph = plain_graph(rate=1000).add("early", "filter", input="camera", chain="setpts=PTS-1000/TB")
    with watched(graph) as client:
        assert not client.picture("camera", "early").facts["in_step"]


def test_a_loss_between_two_pictures_is_not_missed():
    clean, waiting = real_frames(count=1)[0], []

    def frames():
        for frame in paced([clean], 100):
            yield frame.replace(loss_mask=waiting.pop()) if waiting else frame

    with watched(Graph().feed("camera", frames())) as client:
        first = client.picture("camera", "camera")
        waiting += [np.eye(9, 11, dtype=bool), np.eye(9, 11, 2, dtype=bool)]
        count = client.run.report().frames
        until(lambda: client.run.report().frames > count + 5)
        second = client.picture("camera", "camera", seen=first.facts["number"])
        third = client.picture("camera", "camera", seen=second.facts["number"])
    assert np.array_equal(second.loss[::4, ::4, 3] > 0, np.eye(9, 11) + np.eye(9, 11, 2))
    assert not hasattr(first, "loss") and not hasattr(third, "loss")


def test_no_frame_is_held_and_nothing_is_measured_without_a_viewer(monkeypatch):
    alive, measure, measured = weakref.WeakSet(), pictures.mosquito, []
    monkeypatch.setattr(tap, "_FORGOTTEN_S", 1.0)
    monkeypatch.setattr(pictures, "mosquito", lambda *given: measured.append(1) or measure(*given))
    graph = Graph().feed("camera", (alive.add(frame) or frame for frame in paced(real_frames(count=2), 100)))
    with watched(graph.add("lag", "monitored-lag", input="camera")) as client:
        client.picture("camera", "lag")
        assert not measured
        client.picture("camera", "lag", mosquito=1)
        assert measured
        until(lambda: not any(stage._watchers for stage in client.run._stages.values()))
        until(lambda: len(alive) <= 13, 10)


def test_viewers_who_are_stuck_hold_up_neither_the_graph_nor_the_health_check():
    large = add_noise(real_frames("bigbuckbunny", 1), 20)
    with watched(plain_graph(large, rate=100)) as client, contextlib.ExitStack() as sockets:
        client.picture("camera", "camera")
        for request in [
            b"GET /page/picture?before=0&after=0 HTTP/1.1\r\nHost: localhost\r\n\r\n",
            b"GET /",
        ] * 10:
            viewer = sockets.enter_context(socket.socket())
            viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            viewer.connect(("127.0.0.1", client.port))
            viewer.sendall(request)  # and never reads
        count = client.run.report().frames
        until(lambda: client.run.report().frames > count + 50)
        assert client.request("/healthz").status == 200
        assert client.picture("camera", "camera").after.shape == (720, 1280, 3)


def test_many_viewers_share_one_allowance(monkeypatch):
    draw, began = pictures.draw, []

    def slowly(*given):
        began.append(time.monotonic())
        time.sleep(0.03)
        return draw(*given)

    def view(_):
        seen = 0
        while len(began) < 5:
            seen = client.picture("camera", "camera", seen=seen).facts["number"]

    monkeypatch.setattr(pictures, "draw", slowly)
    with watched(plain_graph(rate=100)) as client, ThreadPoolExecutor(6) as viewers:
        list(viewers.map(view, range(6)))
    assert np.diff(began[1:]).min() > 0.03 / 0.125  # a busy machine can only widen the gaps


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le", "yuv444p16le"])
@pytest.mark.parametrize("colour", [Colour(False, 1), Colour(False, 6), Colour(True, 5), Colour(False, 9)])
def test_colours_are_ffmpegs(pixel_format, colour):
    shape, depth = {"yuv420p": ((8, 8), 8), "yuv422p10le": ((16, 8), 10), "yuv444p16le": ((16, 16), 16)}[
        pixel_format
    ]
    for levels in ((40, 128, 128), (120, 90, 190), (170, 160, 70)):
        shapes, kind = ((16, 16), shape, shape), np.uint8 if depth == 8 else np.uint16
        planes = [
            np.full(size, level << (depth - 8), kind) for size, level in zip(shapes, levels, strict=True)
        ]
        frame = Frame(tuple(planes), depth=depth, colour=colour)
        expected = to_picture(frame).to_ndarray(format="bgr24").astype(int)
        assert np.abs(pictures.to_bgr(frame, 1280) - expected).max() <= 3


@pytest.mark.parametrize(("rotation", "mirrored"), [(0, False), (90, False), (-90, True), (180, False)])
def test_the_picture_and_its_overlay_are_upright(rotation, mirrored):
    luma, lost = np.full((40, 72), 16, np.uint8), np.zeros((3, 5), bool)
    luma[32:, 16:32], lost[2, 1] = 235, True
    picture = drawn(Frame((luma,), rotation=rotation, mirrored=mirrored, aspect=Fraction(2)), lost)
    expected = np.rot90(luma > 128, rotation // 90)[:, :: -1 if mirrored else 1]
    assert np.array_equal(picture.after[..., 0] > 128, expected)
    assert np.array_equal(picture.loss[..., 3] > 0, expected[::4, ::4])
    assert picture.facts["after"]["shape"] == pytest.approx(1 / 3.6 if rotation % 180 else 3.6)


@pytest.mark.parametrize(
    ("size", "sharp", "shown"),
    [
        ((1, 1), False, (1, 1)),
        ((5, 7), False, (5, 7)),
        ((9, 1921), False, (4, 960)),
        ((9, 1921), True, (9, 1921)),
    ],
)
def test_any_size_is_shown_and_a_large_one_is_shrunk_unless_zoomed(size, sharp, shown):
    chroma = np.full([(length + 1) // 2 for length in size], 512, np.uint16)
    picture = drawn(
        Frame((np.full(size, 940, np.uint16), chroma, chroma), depth=10), sharp=sharp, mosquito=True
    )
    assert picture.after.shape == (*shown, 3) and picture.after.min() >= 254


def test_the_mosquito_map_lights_up_on_a_badly_coded_picture(tmp_path):
    clean = real_frames(count=1)
    coded = read_video(write_video(tmp_path / "coded.mkv", clean, codec="mjpeg", crf=20))
    faint, strong = (drawn(frames[0], mosquito=True).mosquito[..., 3].mean() for frames in (clean, coded))
    assert strong > 1.5 * faint
