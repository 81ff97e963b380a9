from urllib.parse import quote

import cv2
import numpy as np
import pytest

from streamvr import UsageError
from streamvr.monitor.access import TOKEN_VARIABLE, Access
from streamvr.monitor.messages import Request
from streamvr.monitor.server import Server
from tests.monitor.support import grain, plain_graph, until, watched
from tests.support import add_noise, real_frames

PATHS = ("/", "/metrics", "/healthz", "/page/state", "/page/main.js", "/page/picture?before=0&after=0")
TOKEN = "correct;horse=1"


def statuses(client, headers):
    return {client.request(path, headers).status for path in PATHS} - {204}


def test_only_this_machines_names_and_the_monitors_own_page_are_answered():
    with watched(plain_graph()) as client:
        for host in ("localhost", f"127.0.0.1:{client.port}", "[::1]:9000"):  # a tunnel may change the port
            assert statuses(client, {"Host": host, "Origin": f"http://{host}"}) == {200}
        for headers in (
            {"Host": f"example.test:{client.port}"},
            {"Host": "127.0.0.1.example.test"},
            {"Host": ""},
            {"Origin": "http://example.test"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
            {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
        ):
            assert statuses(client, headers) == {403}, headers
        link = client.request("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})
        assert link.status == 200
        assert "frame-ancestors 'none'" in link.headers["Content-Security-Policy"]


def test_the_control_takes_only_a_strength_in_range_from_its_own_page(noisy_graph):
    with watched(noisy_graph) as client:
        assert client.set_strength(1, 2).status == 204
        assert client.set_strength(1, 0, {"Origin": "http://example.test"}).status == 403
        assert client.set_strength(1, 0, {"Content-Type": "text/plain"}).status == 415
        for strength in (-1, 4.1, float("nan"), float("inf"), 10**400, "1", True, None, [1]):
            assert client.set_strength(1, strength).status == 400, strength
        assert [client.set_strength(node, 1).status for node in (0, 3, -1, "denoise")] == [400, 404, 404, 404]
        for body in (b"", b"[1]", b"\xff", b"[" * 4000):
            assert (
                client.request("/page/strength", {"Content-Type": "application/json"}, "POST", body).status
                == 400
            )
        moved = b'{"node": 1, "name": "one that was there before a reload", "strength": 0}'
        assert (
            client.request("/page/strength", {"Content-Type": "application/json"}, "POST", moved).status
            == 409
        )
        assert client.json("/page/state")["nodes"][1]["strength"] == 2


def test_a_token_guards_everything_and_is_not_printed(monkeypatch, capsys):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    with watched(plain_graph()) as client:
        for headers in ({}, {"Authorization": "Bearer wröng"}, {"Cookie": f"streamvr_{client.port}=é"}):
            assert statuses(client, headers) == {401}
        assert client.set_strength(0, 1).status == client.request("/?token=wrong").status == 401
        for body in (b'{"token": "wrong"}', b'{"token": 1}', b'{"token": "\\ud800"}'):
            refusal = client.request("/", {"Content-Type": "application/json"}, "POST", body)
            assert refusal.status == 401 and "Set-Cookie" not in refusal.headers
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        assert statuses(client, bearer | {"Host": "nvr.test"}) == {200}
        assert statuses(client, bearer | {"Origin": "http://example.test"}) == {403}
        cookie = client.request("/?token=correct%3Bhorse%3D1").headers["Set-Cookie"]
        assert "HttpOnly" in cookie and "horse" not in cookie
        assert statuses(client, {"Cookie": f'odd={{"a": 1}}; {cookie.partition(";")[0]}'}) == {200}
    assert "horse" not in capsys.readouterr().err


def test_a_cameras_restored_picture_goes_by_its_name_and_needs_the_token(monkeypatch):
    def picture():
        answer = until(lambda: (got := client.request(path, bearer)).status != 503 and got)
        assert answer.headers["Content-Type"] == "image/jpeg"
        return cv2.imdecode(np.frombuffer(answer.body, np.uint8), cv2.IMREAD_COLOR)

    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    name, bearer = "Tür <b>/../100%?.jpg", {"Authorization": f"Bearer {TOKEN}"}
    path, link = f"/cameras/{quote(name, safe='')}.jpg", f"?token={quote(TOKEN)}"
    graph = plain_graph(add_noise(real_frames(count=4), 12), name, rate=10)
    with watched(graph.add("denoise", "denoise", input=name, preset="live", strength=0)) as client:
        noisy = picture()
        assert noisy.shape == (144, 176, 3)
        client.set_strength(1, 1, bearer)
        until(lambda: grain(picture()) < 0.7 * grain(noisy))
        assert client.request(path + link).status == 200
        for refused in (path, f"{path}?token=wrong", "/cameras/other.jpg", f"/metrics{link}"):
            assert client.request(refused).status == 401
        embedded = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}
        assert client.request(path + link, embedded).status == 403
        for other in ("denoise", "%3Cb%3E", "%ff%0d%0a", ""):
            answer = client.request(f"/cameras/{other}.jpg", bearer)
            assert answer.status == 404 and answer.headers["Content-Type"].startswith("text/plain")


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7"])
def test_beyond_loopback_a_token_is_made(address):
    """Nothing is bound here."""
    access = Access(address, address, 8080)

    def admits(token):
        headers = {"HTTP_HOST": "localhost", "HTTP_AUTHORIZATION": f"Bearer {token}"}
        return access.admits(Request({"REQUEST_METHOD": "GET", "PATH_INFO": "/", **headers}))

    assert admits(access.generated_token)
    assert not admits("")
    assert not admits(Access(address, address, 8080).generated_token)


def test_a_token_that_was_made_is_printed_as_a_link_that_works(monkeypatch, capsys):
    monkeypatch.setattr("streamvr.monitor.server.Access", lambda host, _, port: Access(host, "0.0.0.0", port))
    with watched(plain_graph()) as client:
        link = capsys.readouterr().err.split()[-1]
        assert client.request("/").status == 401
        assert client.request("/" + link.removeprefix(client.url)).status == 303


def test_a_short_token_is_refused(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "1234")
    with pytest.raises(UsageError, match="8 or more"):
        Server("0")
