"""Cameras that are slow, half awake or particular, and stopping at any moment."""

import contextlib
import itertools
import subprocess
import sys
import threading
import time
from contextlib import nullcontext
from fractions import Fraction
from types import SimpleNamespace

import av
import pytest

from streamvr import Graph, NodeError
from streamvr.media.input import backlog, opening
from streamvr.media.input.connection import Arrival, Connection
from streamvr.node import Context
from streamvr.nodes.conceal import Conceal
from streamvr.nodes.decode import Decode
from tests.live.scripted_camera import ScriptedCamera
from tests.live.servers import running, silent_server, wait_for_frames, wait_until
from tests.media.conceal.streams import encode
from tests.support import read_video, real_frames, same_pixels


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return encode(tmp_path_factory.mktemp("short") / "clip.ts", real_frames(count=100), "h264", 0, 60, 1)


def watch(url, count=5, conceal=False, **options):
    """The first frames, and the decoder's context."""
    context = Context(live=True)
    source = Decode(url=url, **options).run(context)
    try:
        return list(
            itertools.islice(Conceal().run(Context(live=True), source) if conceal else source, count)
        ), context
    finally:
        source.close()


def failure(url, **options):
    with pytest.raises(NodeError) as error:
        Graph().add("in", "decode", url=url, **options).run()
    return str(error.value)


@pytest.mark.parametrize(("offered", "options"), [("UDP", {}), ("TCP", {"transport": "udp"})])
def test_a_refused_transport_gives_way_to_the_other(short, offered, options):
    with ScriptedCamera(short, transports=[offered]) as camera:
        frames, context = watch(camera.url, **options)
    assert same_pixels(frames, read_video(short)[:5])
    assert f"so {offered} is used" in context.notices[0]


def test_one_hang_up_is_no_refusal_of_tcp(short):
    with ScriptedCamera(short) as camera:
        camera.hang_ups = 1
        assert not any("UDP" in notice for notice in watch(camera.url)[1].notices)


def test_tcp_that_was_spelled_out_is_not_given_up(short):
    with ScriptedCamera(short, transports=["UDP"]) as camera:
        assert "refuses the transport: RTSP by TCP" in failure(camera.url, transport="tcp", reconnect=False)


@pytest.mark.parametrize(
    ("algorithms", "named"),
    [
        (["MD5", "SHA-1"], "SHA-1 digest"),
        (["SHA-256"], "SHA-256 digest" if av.__version__ < "19.1" else "password"),
        (["MD5"], "password"),
    ],
)
def test_a_digest_that_cant_be_answered_is_named(short, algorithms, named):
    challenges = [f'Digest realm="r", nonce="n", algorithm={name}' for name in algorithms]
    with ScriptedCamera(short, challenges=challenges) as camera:
        message = failure(camera.url, username="admin", password="hunter2")
    assert named in message and ("digest" in message) == ("digest" in named)


@pytest.mark.parametrize("scheme", ["srt", "whep"])
def test_a_protocol_that_pyav_lacks_is_named(scheme):
    assert f"has no {scheme.upper()} support" in failure(f"{scheme}://127.0.0.1:9/a")


def test_a_camera_that_offers_only_sound_while_it_boots_is_tried_again(short):
    with ScriptedCamera(short, booting=1) as camera:
        frames, context = watch(camera.url)
    assert len(frames) == 5 and "no video" in context.notices[0] and context.fault is None


def test_a_key_frame_is_waited_for_while_video_arrives(short):
    def joined_late(packets):
        return [packet for packet in packets if packet[4:8] != packets[0][4:8]]

    with ScriptedCamera(short, edit=joined_late) as camera:
        camera.video += "a=framerate:25\r\n"
        graph = Graph().add(
            "in", "decode", url=camera.url, startup_timeout_s=1.2, timeout_s=0.6, reconnect=False
        )
        with running(graph) as run:
            wait_until(lambda: "no key frame" in (run.report().nodes["in"].fault or ""))
            wait_for_frames(run, 2)
            assert run.report().nodes["in"].fault is None


def test_a_backlog_is_caught_up_without_waiting_for_a_key_frame(short, monkeypatch):
    monkeypatch.setattr(backlog, "_LATE_S", 0.5)
    monkeypatch.setattr(backlog, "_LONGEST_HURRY_S", 60)
    context = Context(live=True)
    with ScriptedCamera(short) as camera, contextlib.closing(Decode(url=camera.url).run(context)) as source:
        next(iter(source))
        time.sleep(0.7)
        frame = next(iter(source))
    number = context.counts["dropped"] + 1
    assert number > 5 and frame.discontinuity and same_pixels([frame], [read_video(short)[number]])


def test_packets_are_skipped_up_to_a_key_frame_where_hurrying_does_not_help(monkeypatch):
    monkeypatch.setattr(backlog, "_LONGEST_HURRY_S", -1)
    treat = backlog.Backlog().treat
    waits = [(0, False), (9, False), (9, False), (9, True), (0, False), (0, True)]
    found = [treat(Arrival(SimpleNamespace(is_keyframe=key), time.monotonic() - wait)) for wait, key in waits]
    assert found == ["show", "hide", "skip", "skip", "skip", "show"]


def test_a_slow_camera_sets_its_own_deadline(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_HURRIED_S", 0.75)
    frames = [frame.replace(time=Fraction(n, 2)) for n, frame in enumerate(real_frames(count=7))]
    with ScriptedCamera(encode(tmp_path / "slow.ts", frames, "h264")) as camera:
        found, _ = watch(camera.url, 6, timeout_s=0.2)
    assert camera.plays == 1 and found[-1].time - found[1].time == 2


def test_fragments_of_any_sizes_are_concealed_bit_for_bit(short):
    def recut(packets):
        """Each fragment that is not a unit's last is halved, unevenly."""
        parts = []
        for packet in packets:
            if packet[12] & 31 == 28 and not packet[13] & 64:
                parts += [packet[:100], packet[:13] + bytes([packet[13] & 127]) + packet[100:]]
            else:
                parts.append(packet)
        assert len(parts) > len(packets)
        return [part[:2] + number.to_bytes(2) + part[4:] for number, part in enumerate(parts)]

    with ScriptedCamera(short, edit=recut) as camera:
        frames, _ = watch(camera.url, 20, conceal=True, transport="udp")
    assert same_pixels(frames, read_video(short)[:20])
    assert all(frame.pixels == "decoded" for frame in frames)


def test_a_picture_whose_first_fragment_is_lost_keeps_its_place(short):
    def beheaded(packets):
        stamps = list(dict.fromkeys(packet[4:8] for packet in packets))
        starts = [each for each in packets if each[12] & 31 == 28 and each[4:8] in stamps[10:]]
        beheaded.number = stamps.index(starts[0][4:8])
        return [packet for packet in packets if packet is not starts[0]]

    with ScriptedCamera(short, edit=beheaded) as camera:
        frames, _ = watch(camera.url, beheaded.number + 4, conceal=True, transport="udp")
    assert [n for n, frame in enumerate(frames) if frame.loss_mask is not None] == [beheaded.number]
    assert [frame.time * 25 for frame in frames] == pytest.approx(range(len(frames)), abs=0.1)


def test_a_secret_that_the_server_repeats_is_in_no_tag(tmp_path, short):
    with ScriptedCamera(short) as camera:
        graph = Graph.load("transcode", input=f"{camera.url}?u=admin&p=hunter2", output=tmp_path / "out.mkv")
        with running(graph) as run:
            wait_for_frames(run, 5)
    recorded = (tmp_path / "out.mkv").read_bytes()
    assert b"Session of" in recorded and b"hunter2" not in recorded


@pytest.mark.parametrize("scheme", ["rtsp", "http", "tcp"])
def test_stopping_ends_a_reader_that_waits_inside_ffmpeg(scheme):
    """One that is left behind would call into the interpreter while that is torn down."""

    def readers():
        return [thread for thread in threading.enumerate() if thread.name == "streamvr-hushed-read"]

    with silent_server() as port:
        with running(
            Graph().add("hushed", "decode", url=f"{scheme}://127.0.0.1:{port}/a", startup_timeout_s=999)
        ):
            wait_until(readers)
            time.sleep(0.1)
        wait_until(lambda: not readers())


def test_no_reader_is_inside_ffmpeg_when_the_interpreter_ends():
    script = (
        "import atexit, sys, time\n"
        "atexit.register(lambda: print(len(pyav._calls)))\n"
        "import streamvr\n"
        "from streamvr.media.base import pyav\n"
        "streamvr.Graph().add('in', 'decode', url=sys.argv[1]).start()\n"
        "while not pyav._calls: time.sleep(0.01)\n"
    )
    with silent_server() as port:
        command = [sys.executable, "-c", script, f"rtsp://127.0.0.1:{port}/a"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, "0\n")


def test_a_device_that_says_to_try_again_is_no_error(short):
    """AVFoundation does so between any two frames."""
    with av.open(str(short)) as source:
        packets = [packet for packet in source.demux() if packet.size][:3]
        waiting = list(packets)

        def demux():
            if waiting:
                yield waiting.pop(0)
                raise av.error.BlockingIOError(11, "Resource temporarily unavailable")

        device = SimpleNamespace(demux=demux, read_timeout=None)
        connection, deadline = Connection(lambda _: nullcontext(device), Context()), time.monotonic() + 60
        connection.container(deadline)
        connection.start(list(source.streams), live=True, paced=False)
        assert [arrival.packet for arrival in iter(lambda: connection.packet(deadline), None)] == packets
        connection.close()


@pytest.mark.parametrize(
    ("options", "accepted", "noticed"),
    [
        ({"format": "avfoundation"}, {"framerate": "25"}, False),
        (
            {"format": "avfoundation", "rate": 5, "camera_format": "nv12"},
            {"framerate": "5", "pixel_format": "nv12"},
            False,
        ),
        (
            {"format": "dshow", "camera_format": "mjpeg", "size": "1920x1080"},
            {"video_size": "1920x1080"},
            True,
        ),
    ],
)
def test_other_systems_cameras_get_options_that_they_take(monkeypatch, options, accepted, noticed):
    def device(name, mode, container_options, **_):
        if (
            container_options.get("pixel_format") == "mjpeg"
            or not accepted.items() <= container_options.items()
        ):
            raise av.error.OSError(5, "Input/output error")
        assert options["format"] != "dshow" or int(container_options["rtbufsize"]) > 10 * 1920 * 1080 * 2
        return nullcontext(name)

    monkeypatch.setattr(av, "open", device)
    monkeypatch.setattr(opening, "_is_demuxer", bool)
    notices = []
    with opening.open_input(Decode(url="0", **options), notices.append, threading.Event()) as opened:
        assert opened == "0" and bool(notices) == noticed
