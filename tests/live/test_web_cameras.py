"""Cameras that send JPEG pictures by HTTP, however they frame them."""

import contextlib
import itertools
import socketserver
import threading
import time
from itertools import islice, pairwise

import pytest

from streamvr.media.input import jpeg_stream
from tests.live.test_sources import first_frames
from tests.media.files import make
from tests.support import read_video, real_frames, same_pixels, write_video

MULTIPART = b"Content-Type: multipart/x-mixed-replace;boundary=frame\r\n\r\n"


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    """Five JPEG files, and their pictures."""
    pattern = tmp_path_factory.mktemp("shots") / "%d.jpg"
    write_video(pattern, real_frames(count=5, size=(64, 48)))
    return [path.read_bytes() for path in sorted(pattern.parent.iterdir())], read_video(pattern)


@contextlib.contextmanager
def camera(answer, path="video"):
    """Sends the pieces of `answer()`, 50 a second. Gives its address, and the requests so far."""
    requests = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            requests.append(list(iter(lambda: self.rfile.readline().strip(), b"")))
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\n")
                for piece in islice(answer(), 3000):
                    self.wfile.write(piece)
                    time.sleep(0.02)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/{path}", requests
        finally:
            server.shutdown()


def part(jpeg, more=0):
    return b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%s" % (len(jpeg) + more, jpeg)


def are_among(frames, pictures):
    return all(any(same_pixels([frame], [picture]) for picture in pictures) for frame in frames)


@pytest.mark.parametrize(
    ("headers", "framed"),
    [
        (MULTIPART, lambda jpeg: part(jpeg) + b"\r\n--frame\r\n"),
        (MULTIPART, lambda jpeg: b"\r\nother\r\n" + part(jpeg, 700)),
        (MULTIPART, lambda jpeg: b"--frame\nContent-Type: image/jpeg\n\n" + jpeg),
        (MULTIPART, lambda jpeg: b"--frame\r\n\r\n" + jpeg + bytes(99)),
        (b"Content-Type: image/jpeg\r\n\r\n", lambda jpeg: jpeg),
    ],
)
def test_pictures_are_found_whatever_lies_between(shots, caplog, headers, framed):
    jpegs, pictures = shots
    with camera(lambda: itertools.chain([headers], map(framed, itertools.cycle(jpegs)))) as (url, requests):
        frames = first_frames(8, url)
    assert len(frames) == 8 and are_among(frames, pictures)
    assert len(requests) == 1 and "reconnecting" not in caplog.text


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_a_thumbnail_does_not_end_a_picture_and_a_missing_end_does(shots, size):
    first, second, third, *_ = shots[0]
    with_thumbnail = first[:2] + b"\xff\xe1" + (len(second) + 2).to_bytes(2) + second + first[2:]
    sent = [with_thumbnail, second[:-2], third]
    data = b"\xff\xd9junk" + b"".join(sent) + first[:300]
    assert list(jpeg_stream.pictures(data[at : at + size] for at in range(0, len(data), size))) == sent


@pytest.mark.parametrize(
    ("path", "framed"),
    [
        ("now.jpg", part),
        ("shot.cgi", lambda jpeg: b"\r\n" + jpeg),
        ("one", lambda jpeg: MULTIPART + part(jpeg)),
    ],
)
def test_a_still_picture_is_polled_and_timed_by_its_arrival(shots, caplog, path, framed):
    jpegs = itertools.cycle(shots[0])
    with camera(lambda: [framed(next(jpegs))], path) as (url, _):
        frames = first_frames(4, url)
    assert len(frames) == 4 and are_among(frames, shots[1]) and frames[-1].time > 0.3
    assert all(abs(b.time - a.time - (b.arrived - a.arrived)) < 0.003 for a, b in pairwise(frames))
    assert "polled at 5/s" in caplog.text and "reconnecting" not in caplog.text


def test_a_picture_that_stays_the_same_is_a_file_unless_it_is_called_live(shots, caplog):
    with camera(lambda: [part(shots[0][0])], "photo.jpg") as (url, _):
        assert len(first_frames(3, url)) == 1 and "single picture" in caplog.text
        assert len(first_frames(3, url, live=True)) == 3


def test_another_stream_takes_one_connection(tmp_path):
    data = make(tmp_path / "a.ts", 40).read_bytes()
    with camera(lambda: [b"\r\n", data]) as (url, requests):
        assert len(first_frames(99, url, reconnect=False)) > 5
    assert len(requests) == 1
