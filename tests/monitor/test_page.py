"""The page, in Chromium."""

import contextlib
import http.server
import re
import shutil
import threading
from dataclasses import replace

import cv2
import numpy as np
import pytest

from streamvr import Graph
from streamvr.monitor.access import TOKEN_VARIABLE
from tests.live.servers import RtspServer, camera_clip, silent_server
from tests.monitor.support import chromium, grain, paced, plain_graph, until, watched
from tests.support import read_video, real_frames, write_video

END, HOME = "\ue010", "\ue011"
TIME = r"\d:\d\d:\d\d"


class Page:
    def __init__(self, browser):
        self.browser = browser

    def __getitem__(self, selector):
        return until(lambda: self.browser.find_elements("css selector", selector))[0]

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        return self.browser.execute_script(script, selector)

    def open(self, client):
        self.browser.get(client.url)
        until(lambda: not self["#veil"].is_displayed(), 120)

    def pixels(self, selector="#picture"):
        return cv2.imdecode(np.frombuffer(self[selector].screenshot_as_png, np.uint8), cv2.IMREAD_COLOR)

    def drag(self, selector, pixels):
        from selenium.webdriver import ActionChains

        ActionChains(self.browser, duration=0).drag_and_drop_by_offset(self[selector], pixels, 0).perform()

    def swipe(self, selector, across, down):
        """With a finger, from three quarters along the element."""
        left, top, right, bottom = self.box(selector)
        x, y = left + 0.75 * (right - left), top + 0.3 * (bottom - top)
        steps = [[{"x": x + across * step / 8, "y": y + down * step / 8}] for step in range(9)]
        for kind, points in zip(["Start", *["Move"] * 8, "End"], [*steps, []], strict=True):
            self.browser.execute_cdp_cmd(
                "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points}
            )

    def box(self, selector):
        script = "const b = arguments[0].getBoundingClientRect(); return [b.left, b.top, b.right, b.bottom]"
        return self.browser.execute_script(script, self[selector])

    def value(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def card(self, name):
        """What can be read on it."""
        return self[f".camera:has([href='#camera={name}'])"].get_property("innerText")

    def has_controls_on_first_screen(self):
        boxes = [self.box(selector) for selector in ("#stage", ".toolbar", ".control")]
        return self.value("scrollY") == 0 and boxes[0][3] - boxes[0][1] > 450 and boxes[-1][3] <= 800

    @contextlib.contextmanager
    def on_a_phone(self):
        self.resize(360, 640, touch=True)
        try:
            yield
        finally:
            self.resize(1280, 800)

    def resize(self, width, height, touch=False):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": touch}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": touch})

    def errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        Page(started).resize(1280, 800)
        yield started


@pytest.fixture
def page(browser):
    browser.get_log("browser")
    yield Page(browser)
    browser.get("about:blank")


def test_a_noisy_camera_is_shown_and_controlled(page, noisy_graph):
    def middle_grain():
        shown = page.pixels()
        scale = 144 / len(shown)  # back to the video's own size
        return grain(cv2.resize(shown[60:-60, 400:800], None, fx=scale, fy=scale))

    def grain_if_cleaned():
        """A busy machine lets some frames pass as they are. It stays paused on one that is cleaned."""
        page["#pause"].click()
        page["#divider"].send_keys(END)
        before = middle_grain()
        page["#divider"].send_keys(HOME)
        return before if middle_grain() < 0.6 * before else page["#pause"].click()

    with watched(noisy_graph) as client:
        page.open(client)
        assert page.texts(".node h3") == ["camera", "denoise", "record"]
        assert page.has_controls_on_first_screen()
        until(lambda: "noisy. streamvr removes the noise." in page.card("camera"))
        until(lambda: all("–" not in text for text in page.texts(".plot output, .node dd")))
        assert float(page["#noise output"].text) == pytest.approx(12, abs=2)
        assert page.texts(".node .fill")[1].endswith("/8")
        assert len(np.unique(page.pixels("#delay canvas"))) > 50

        page.drag("#divider", 500)
        assert int(page["#divider"].get_attribute("aria-valuenow")) > 85
        noisy = until(grain_if_cleaned)
        assert page["#paused"].is_displayed() and page["#pause"].text == "Resume"

        page["#pause"].click()
        assert not page["#paused"].is_displayed()
        page.drag(".slider", 1)
        until(lambda: client.json("/page/state")["nodes"][1]["strength"] == 2)
        page[".control input"].send_keys(HOME)
        until(lambda: middle_grain() > 0.8 * noisy, 20)
        assert page[".control output"].text == "Off"
        until(lambda: "Cleaning is switched off." in page.card("camera"))
        assert "removes" not in page.card("camera")
        client.set_strength(1, 1.5)  # another viewer
        until(lambda: page[".control output"].text == "1.50×")
        assert page.errors() == []  # the page's policy would report any outside address


def test_overlays_and_zoom_change_the_picture(page, tmp_path):
    (still,) = read_video(write_video(tmp_path / "still.mkv", real_frames(count=1), codec="mjpeg", crf=25))
    lost = np.zeros((9, 11), bool)
    lost[6:8, 1:3] = True

    def changed():
        return np.abs(page.pixels().astype(int) - plain).max(axis=2) > 30

    with watched(plain_graph([still.replace(loss_mask=lost)], rate=10)) as client:
        page.open(client)
        plain = page.pixels()
        page["#loss"].click()
        rows, columns = np.nonzero(changed())
        assert len(rows) > 2000 and rows.min() > plain.shape[0] / 2 and columns.max() < plain.shape[1] / 2
        page["#loss"].click()
        assert not changed().any()
        page["#mosquito"].click()
        until(lambda: changed().mean() > 0.05, 20)
        page["#mosquito"].click()
        page["#zoom [value='4']"].click()
        assert changed().mean() > 0.3
        assert page.errors() == []


def test_cameras_are_chosen_and_names_stay_text(page, tmp_path):
    name, file = "<img src=x onerror=alert(1)> & #1", "<b onclick='x'>.mkv"
    with silent_server() as port:
        graph = Graph().add(name, "decode", url=camera_clip(tmp_path / file, 120, (32, 32)), realtime=True)
        url = f"rtsp://admin:hunter2@127.0.0.1:{port}/"
        graph.add("yard", "decode", url=url, reconnect="always", timeout_s=0.2, startup_timeout_s=0.2)
        with watched(graph) as client:
            page.open(client)
            assert page.texts(".camera h2") == [name, "yard"]
            assert page.texts(".node h3, .node .type, #before option") == [name, name, file]
            until(lambda: page["#status"].text == "Unreachable: 1 of 2")
            assert page.texts("img:not(h1 img), b") == []
            page[".camera:last-child h2 a"].click()
            until(lambda: page.texts(".node h3") == ["yard"] and page.texts("#messages li"))
            assert page["#veil"].text == "Unreachable"
            assert "hunter2" not in page.browser.page_source
            page.browser.refresh()
            until(lambda: page.texts(".node h3") == ["yard"])
            assert page.errors() == []


def test_a_card_is_in_plain_words_and_only_the_chosen_camera_is_decoded(page, tmp_path):
    clip, graph = camera_clip(tmp_path / "clip.mkv", 120, (96, 64)), Graph()
    for name, options in (("door", {"crf": 40}), ("yard", {})):
        graph.add(name, "decode", url=clip, realtime=True)
        graph.add(
            f"{name} out", "encode", input=name, url=tmp_path / f"{name}.mp4", follow_input=True, **options
        )
    with watched(graph) as client:
        page.open(client)
        until(lambda: len(page.texts(".thumbnail canvas[data-number]")) == 2)
        assert page.pixels(".camera:last-child canvas").std() > 20
        until(lambda: re.search(r"Recording, \d+% smaller .* of disk saved", page.card("door")))
        viewers = client.run._stages["yard"].context.viewers
        assert not viewers
        page[".camera:last-child"].click()
        until(lambda: viewers and page.texts(".node h3")[0] == "yard")
        plain = "yard Live The picture is good enough as it is. It is passed on untouched. Recording."
        until(lambda: page.card("yard").split() == plain.split())
        assert page.texts("#messages [data-tone=warn]") == page.errors() == []


def test_each_trouble_is_named_with_what_to_do_until_it_is_past(page, tmp_path):
    def says(name, condition, advice):
        until(lambda: condition in page.card(name))
        assert advice in page.card(name)
        (alert,) = (text for text in page.texts("#alerts li") if text.endswith(name))
        return alert.startswith(condition) and advice in alert

    clip, folder = camera_clip(tmp_path / "clip.mkv", 120, (64, 48)), tmp_path / "disk"
    folder.mkdir()
    with RtspServer(clip, password="right") as locked, contextlib.ExitStack() as cleanup:
        late = RtspServer(clip)
        graph = Graph().add("door", "decode", url=clip, realtime=True)
        graph.add("record", "encode", input="door", url=folder / "%H%M%S.mp4", segment_s=1, crf=45)
        graph.add("locked", "decode", url=locked.url(credentials="admin:hunter2@"))
        graph.add("late", "decode", url=late.url(), reconnect="always")
        graph.add("brief", "decode", url=camera_clip(tmp_path / "brief.mkv", 1, (64, 48)), realtime=True)
        with watched(graph) as client:
            page.open(client)
            assert says("late", "Unreachable", "Check the camera's address")
            assert "connection refused" in page.card("late")
            cleanup.enter_context(late)
            assert says("locked", "Wrong password", "Correct the user name or password")
            assert says("brief", "Ended", "restart streamvr")

            until(lambda: "saved" in page.card("door"))
            shutil.move(folder, tmp_path / "unmounted")
            folder.touch()
            assert says("door", "Not recording", "Check that the disk")
            assert "saved" not in page.card("door") and "can't be written" in page.card("door")
            folder.unlink()
            folder.mkdir()

            page["#overview [href='#camera=late']"].click()
            for name in ("late", "door"):
                until(
                    lambda name=name: re.search(f"(?s)Live.*fault is over, since .*{TIME}", page.card(name))
                )
            assert re.search(f"Over since .*{TIME}.*: rtsp://", page["#messages"].text)
            assert "trying" not in page["body"].text and "hunter2" not in page.browser.page_source
            assert page["#status"].text == "Trouble: 2 of 4"


def test_the_only_camera_is_unreachable_and_then_the_program_stops_and_starts(page, noisy_graph):
    with silent_server() as port:
        url = f"rtsp://127.0.0.1:{port}/"
        graph = Graph().add(
            "yard", "decode", url=url, reconnect="always", timeout_s=0.2, startup_timeout_s=0.2
        )
        with watched(graph) as client:
            page.browser.get(client.url)
            until(lambda: page["#status"].text == "Unreachable")
            assert "Check the camera's address" in page["header"].text
    with watched(noisy_graph, client.port):
        until(lambda: "removes the noise" in page["#overview"].text and not page["#veil"].is_displayed(), 120)
    until(lambda: page["#status"].text == "Offline")
    assert page.card("camera").split() == ["camera", "Unknown"]
    assert page.texts("[data-tone=good]") == [] and set(page.texts(".plot output, .node .rate")) == {"–"}
    assert page["#veil"].text == "Offline" and not page[".control input"].is_enabled()


def test_the_chosen_camera_stays_while_others_come_and_go(page, monkeypatch):
    def reloaded():
        whole = snapshot()
        return replace(whole, nodes={name: whole.nodes[name] for name in served})

    frames, served = real_frames(count=2), ["door", "yard"]
    graph = plain_graph(frames, "door", 5).feed("yard", paced(frames, 5)).feed("shed", paced(frames, 5))
    with watched(graph) as client:
        snapshot = client.run.snapshot
        monkeypatch.setattr(client.run, "snapshot", reloaded)
        page.browser.get(f"{client.url}#camera=yard")
        for names, chosen in ((["yard", "shed"], ["yard"]), ([], []), (["door", "shed"], ["door"])):
            served = names
            until(lambda: page.texts(".camera h2") == served)  # noqa: B023
            assert page.texts(".chosen h2") == page.texts(".node h3") == chosen
        until(lambda: not page["#veil"].is_displayed())
        assert [
            error for error in page.errors() if "404" not in error
        ] == []  # a picture of one that has gone


def test_a_building_of_cameras_on_a_desk_and_on_a_phone(page, tmp_path):
    def strength():
        return client.json("/page/state")["nodes"][client.place("denoise")]["strength"]

    def thumbnails():
        return page.value("[...document.querySelectorAll('.thumbnail canvas')].map(c => !!c.dataset.number)")

    frames, graph = real_frames(count=2, size=(64, 48)), Graph()
    for number in range(32):
        graph.feed(f"room-{number}", paced(frames, 4))
    graph.add("denoise", "denoise", input="room-30", preset="live")
    with watched(graph) as client:
        page.open(client)
        assert page.has_controls_on_first_screen() and page["#shown"].text == "room-30"
        assert 0 < page.box(".chosen")[1] < page.box(".chosen")[3] < 800
        until(lambda: thumbnails()[30])
        assert not any(thumbnails()[:20])  # they are out of sight
        assert all(len(each["readings"]) == 1 for each in client.json("/page/state?nodes=3")["samples"])

        with page.on_a_phone():
            assert page.value("document.documentElement.scrollWidth") == 360
            for selector in (".slider", "#stage"):
                page.swipe(selector, 6, -90)
                until(lambda: page.value("scrollY") > 0)
                until(
                    lambda: page.value("scrollTo(0, 0), new Promise(r => setTimeout(() => r(!scrollY), 200))")
                )
            assert strength() == 1 and page["#divider"].get_attribute("aria-valuenow") == "50"
            page.swipe(".slider", -80, 4)
            page.swipe("#stage", -160, 4)
            until(
                lambda: 1.5 < strength() < 2.5 and int(page["#divider"].get_attribute("aria-valuenow")) < 40
            )
            page["[href='#camera=room-20']"].click()
            until(lambda: page["#shown"].text == "room-20" and page.box("#stage")[1] >= 0)
        assert page.errors() == []


def test_signing_in_keeps_the_token_out_of_the_address_and_the_camera_in_it(page, monkeypatch):
    def addresses():
        history = page.browser.execute_cdp_cmd("Page.getNavigationHistory", {})
        return " ".join(entry["url"] for entry in history["entries"])

    monkeypatch.setenv(TOKEN_VARIABLE, "open+sesame")
    with watched(plain_graph().feed("yard", paced(real_frames(count=2)))) as client:
        link = f"{client.url}#camera=yard"
        page.browser.get(f"{client.url}?token=outdated#camera=yard")
        until(lambda: "link is wrong" in page["#refusal"].text)
        page["#token"].send_keys("mistaken\n")
        until(lambda: "not this monitor" in page["#refusal"].text)
        assert page.browser.current_url == link and "token" not in addresses()
        page["#token"].send_keys("open+sesame\n")
        until(lambda: page.texts(".chosen h2") == ["yard"])
        assert page.browser.current_url == link

        page.browser.delete_all_cookies()
        page.browser.get(f"{client.url}?token=open%2Bsesame#camera=yard")
        until(lambda: page.texts(".chosen h2") == ["yard"])
        assert page.browser.current_url == link and "token" not in addresses()


def test_another_page_cannot_read_the_picture_or_use_the_control(page, noisy_graph):
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(b"<p>Another site")

    script = """const [url, done] = arguments, body = '{"node": 1, "strength": 0}';
        Promise.allSettled([
          fetch(url + "page/picture?before=0&after=1"),
          fetch(url + "page/state", {mode: "no-cors"}),
          fetch(url + "page/strength", {method: "POST", body, mode: "no-cors"}),
          fetch(url + "page/strength", {method: "POST", body, headers: {"Content-Type": "application/json"}}),
          fetch(location.href),
        ]).then(results => done(results.map(result => result.status)))"""
    with watched(noisy_graph) as client, http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.browser.get(f"http://127.0.0.1:{other.server_port}/")
        outcomes = page.browser.execute_async_script(script, client.url)
        other.shutdown()
        assert outcomes == ["rejected"] * 4 + ["fulfilled"]
        assert client.json("/page/state")["nodes"][1]["strength"] == 1
