"""The server's side of the protocol, with pictures that the tests hand it one by one."""

import base64
import contextlib
import socket
from fractions import Fraction
from itertools import islice, pairwise

import av
import numpy as np
import pytest

from streamvr.media.output.video.framing import joined
from streamvr.media.output.video.no_signal import no_signal
from streamvr.media.output.writers.rtp import VIDEO, Unit, video_format
from streamvr.serve.rtsp import backlog, channel, connection, routes, server
from streamvr.serve.rtsp.access import PASSWORD_VARIABLE, Access
from streamvr.serve.rtsp.messages import Request
from tests.live.servers import wait_until
from tests.serve.support import Client


class Camera:
    """Its pictures are their numbers, with padding."""

    def __init__(self, serving, name="door"):
        self.channel, self.count = serving.channel(name), 0
        self.url = self.channel.url
        self.describe("h264")

    @property
    def players(self):
        return self.channel.players

    def describe(self, codec, reorders=False):
        format = video_format(codec, [], Fraction(25))._replace(reorders=reorders)
        self.channel.describe([format], lambda: Unit(VIDEO, 0, True, [(0x80, b"no signal")]))

    def send(self, count, key_every=25, packets=1, after_gap=False):
        for number in range(self.count, self.count + count):
            payloads = [(0, bytes(1200))] * (packets - 1) + [(0x80, str(number).encode())]
            self.channel.publish([Unit(VIDEO, number / 25, number % key_every == 0, payloads)], after_gap)
        self.count += count


def take(client, count):
    """The times and the numbers of its next pictures."""
    frames = list(islice(client.frames(), count))
    return [time - frames[0][0] for time, _ in frames], [int(payloads[-1]) for _, payloads in frames]


@pytest.fixture
def serving(monkeypatch, caplog):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with contextlib.closing(server.Server("0")) as started:
        yield started
    assert not [record for record in caplog.get_records("call") if record.name == "asyncio"]


@pytest.fixture
def camera(serving):
    return Camera(serving)


def test_each_wrong_request_gets_its_status_and_the_connection_goes_on(camera):
    with Client(camera.url) as client:
        assert client.ask("DESCRIBE", "way").status == 404
        assert client.ask("SETUP", "/track1", Transport="RTP/AVP/TCP").status == 404
        assert client.ask("SETUP", "/track0", Transport="RTP/AVP;multicast").status == 461
        assert client.ask("SETUP", "/track0", Transport="RTP/AVP/TCP;mode=record").status == 461
        assert client.ask("PLAY").status == 455
        assert client.ask("PLAY", Session="another").status == 454
        assert client.ask("ANNOUNCE").status == 501
        assert client.ask("DESCRIBE", Require="www.onvif.org/ver20/backchannel").status == 551
        described = client.ask("DESCRIBE", "?video&audio")
        assert described.headers["Content-Base"] == f"{camera.url}/"
        assert (described.headers["CSeq"], described.body.count("m=")) == ("7", 1)
        client.socket.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert client.response().status == 400 and client.is_hung_up()


def test_a_player_is_fast_forwarded_from_an_old_key_frame_without_waiting_for_a_picture(camera):
    camera.send(300, key_every=1000)
    with Client(camera.url) as client:
        times, numbers = take(client.play(), 300)
        assert numbers == list(range(300))
        assert times == sorted(set(times)) and times[-1] < 6  # of 12 s


def test_b_frames_keep_their_true_times_while_a_player_catches_up(camera):
    camera.describe("hevc", reorders=True)
    camera.send(150, key_every=1000)
    with Client(camera.url) as client:
        times, _ = take(client.play(), 150)
    assert np.diff(times) == pytest.approx(0.04, abs=1e-4)


def test_ffmpeg_gets_true_times_and_enough_frames_to_probe(camera):
    camera.send(55)
    with Client(camera.url) as client:
        times, numbers = take(client.play(User_Agent="Lavf61.7.100"), 30)
    assert numbers == list(range(25, 55))
    assert np.diff(times) == pytest.approx(0.04, abs=1e-4)


def test_pausing_and_playing_again(camera):
    camera.send(25)
    with Client(camera.url) as client:
        take(client.play(), 25)
        assert client.ask("PAUSE").status == 200 and camera.players == 0
        camera.send(100)
        assert client.ask("PLAY").status == 200
        assert take(client, 1)[1] == [100]


def test_a_stalled_player_holds_nothing_and_resumes_at_a_key_frame(camera):
    camera.send(1)
    with Client(camera.url, receive_buffer=4096) as stalled, Client(camera.url) as other:
        stalled.play(), other.play()
        numbers = take(other, 1)[1]
        for _ in range(20):
            camera.send(20, packets=10)
            numbers += take(other, 20)[1]
        assert numbers == list(range(401))
        kept = camera.channel.backlogs[VIDEO]
        assert kept.end - kept.first <= 25 * backlog.TAIL_S + 2
        got = []
        while 400 not in got:
            got += take(stalled, 1)[1]
        jumps = [later for earlier, later in pairwise(got) if later != earlier + 1]
        assert jumps and all(number % 25 == 0 for number in jumps)


def test_a_player_that_takes_nothing_is_let_go(camera, monkeypatch):
    monkeypatch.setattr(routes, "STALLED_S", 0.2)
    with Client(camera.url, receive_buffer=4096) as stalled:
        stalled.play()
        wait_until(lambda: camera.players == 1)
        camera.send(25, packets=100)
        wait_until(lambda: camera.players == 0)


def test_udp_goes_to_the_address_that_asked_until_it_falls_silent(camera, monkeypatch):
    monkeypatch.setattr(connection, "IDLE_S", 1)
    camera.send(1)
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, Client(camera.url) as client:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        port = receiver.getsockname()[1]
        offer = f"RTP/AVP;unicast;destination=127.0.0.2;client_port={port}-{port}"
        assert "127.0.0.2" not in client.ask("SETUP", "/track0", Transport=offer).headers["Transport"]
        client.ask("PLAY")
        report, picture = receiver.recv(2000), receiver.recv(2000)
        assert (report[1], picture[12:]) == (200, b"0")
        assert client.is_hung_up()
        wait_until(lambda: camera.players == 0)


def test_idle_connections_give_way_and_players_do_not(camera, monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 2)
    with Client(camera.url) as first, Client(camera.url) as idle:
        first.play()
        assert idle.ask("OPTIONS").status == 200
        with Client(camera.url) as second:
            second.play()
            assert idle.is_hung_up()
            with Client(camera.url) as third:
                assert third.response().status == 503


def test_an_outage_is_bridged_until_the_next_key_frame_and_the_clock_runs_on(camera, monkeypatch):
    monkeypatch.setattr(channel, "_PATIENCE_S", 0.3)
    camera.send(1)
    with Client(camera.url) as client:
        frames = client.play().frames()
        seen = [next(frames)]
        camera.channel.is_down = lambda: True
        seen += islice(frames, 2)
        assert [payloads for _, payloads in seen] == [[b"0"], [b"no signal"], [b"no signal"]]
        camera.channel.is_down = lambda: False
        camera.send(4, key_every=3)
        while seen[-1][1] != [b"4"]:
            seen.append(next(frames))
        assert [payloads for _, payloads in seen[-3:]] == [[b"no signal"], [b"3"], [b"4"]]
        assert all(later > earlier for (earlier, _), (later, _) in pairwise(seen))


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_the_stand_in_is_a_picture_of_the_cameras_size(codec):
    decoder = av.CodecContext.create(codec, "r")
    data = joined(no_signal(codec, (192, 96), "yuv420p", Fraction(25)), 0)
    (picture,) = decoder.decode(av.Packet(data)) + decoder.decode(None)
    luma = picture.to_ndarray()[:96]
    assert luma.shape == (96, 192) and np.median(luma) < 60 < 120 < luma.max()


def test_players_are_sent_away_when_the_codec_changes_or_the_camera_ends(camera):
    camera.send(30)
    with Client(camera.url) as client:
        take(client.play(), 30)
        camera.describe("hevc")
        camera.send(1, key_every=30)
        assert list(client.frames()) == []
    with Client(camera.url) as client:
        assert "H265/90000" in client.ask("DESCRIBE").body
        assert take(client.play(), 1)[1] == [30]
        camera.channel.end()
        assert list(client.frames()) == []
    with Client(camera.url) as client:
        assert client.ask("DESCRIBE").status == 503


def test_a_group_of_pictures_that_is_too_large_is_not_kept(monkeypatch):
    monkeypatch.setattr(backlog, "_MOST_BYTES", 1000)
    kept = backlog.Backlog()
    for number in range(11):
        assert kept.entrance == (0 if number else None)
        kept.add(Unit(VIDEO, number, number == 0, [(0, bytes(100))]))
    assert kept.entrance is None and kept.end - kept.first <= backlog.TAIL_S + 1


def test_only_loopback_goes_without_a_password(monkeypatch):
    def admits(access, password):
        basic = f"Basic {base64.b64encode(f'any:{password}'.encode()).decode()}"
        return access.admits(Request("DESCRIBE", "*", "1.0", {"authorization": basic}), "127.0.0.1")

    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    assert admits(Access("127.0.0.1"), "")
    exposed = Access("0.0.0.0")
    assert admits(exposed, exposed.generated_password) and not admits(exposed, "")
    monkeypatch.setenv(PASSWORD_VARIABLE, "open:sesame")
    chosen = Access("127.0.0.1")
    assert admits(chosen, "open:sesame") and not admits(chosen, "open") and not chosen.generated_password


def test_without_the_password_nothing_is_told_or_sent(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "open-sesame")
    monkeypatch.setattr(connection, "_WRONG_PASSWORD_S", 0)
    with contextlib.closing(server.Server("0")) as serving, Client(Camera(serving).url) as client:
        assert client.ask("DESCRIBE", "way").headers["WWW-Authenticate"].startswith("Digest ")
        for given in ("", "Basic é", 'Digest username="a", response="é"', "Digest"):
            for method in ("DESCRIBE", "SETUP", "PLAY"):
                assert client.ask(method, Transport="RTP/AVP/TCP", Authorization=given).status == 401
