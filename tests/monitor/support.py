"""A watched run, a client for it, and a browser."""

import contextlib
import http.client
import itertools
import json
import os
import shutil
import time
from email.parser import BytesParser
from fractions import Fraction
from types import SimpleNamespace
from urllib.parse import urlencode

import cv2
import numpy as np
import pytest

from streamvr import Graph
from streamvr.monitor.server import Server
from tests.support import real_frames


def paced(frames, rate=25):
    """The frames over and over, in real time. The rate is theirs on the clock; they are stamped at 25."""
    for index, frame in enumerate(itertools.cycle(frames)):
        yield frame.replace(time=Fraction(index, 25), arrived=time.monotonic())
        time.sleep(1 / rate)


def until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.05)
    return result


class Client:
    def __init__(self, port, run=None):
        self.port, self.run, self.url = port, run, f"http://127.0.0.1:{port}/"

    def request(self, path, headers=(), method="GET", body=None):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path, body, dict(headers))
            response = connection.getresponse()
            return SimpleNamespace(status=response.status, headers=response.headers, body=response.read())

    def json(self, path):
        return json.loads(self.request(path).body)

    def place(self, name):
        return [node["name"] for node in self.json("/page/state")["nodes"]].index(name)

    def set_strength(self, node, strength, headers=()):
        body = json.dumps({"node": node, "strength": strength})
        return self.request(
            "/page/strength", {"Content-Type": "application/json", **dict(headers)}, "POST", body
        )

    def picture(self, before, after, **query):
        path = (
            f"/page/picture?{urlencode({'before': self.place(before), 'after': self.place(after), **query})}"
        )
        response = until(lambda: (got := self.request(path)).status != 204 and got)
        assert response.status == 200, response.body
        return decoded(response.headers["Content-Type"], response.body)


def decoded(content_type, body):
    form = BytesParser().parsebytes(f"Content-Type: {content_type}\r\n\r\n".encode() + body)
    files = {part.get_filename(): part.get_payload(decode=True) for part in form.get_payload()}
    facts = json.loads(files.pop("facts"))
    images = {
        name: cv2.imdecode(np.frombuffer(file, np.uint8), cv2.IMREAD_UNCHANGED)
        for name, file in files.items()
    }
    return SimpleNamespace(facts=facts, **images)


@contextlib.contextmanager
def watched(graph, port=0):
    with contextlib.closing(Server(str(port))) as server:
        run = graph.start(overwrite=True)
        try:
            server.attach(run)
            yield Client(server.port, run)
        finally:
            run.abort()
            run.wait()


@contextlib.contextmanager
def chromium(profile, size=(1440, 900)):
    """The installed browser. With its paths given, selenium looks nothing up and downloads nothing."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (browser and driver):
        give_up = pytest.fail if os.environ.get("STREAMVR_REQUIRE_ALL") else pytest.skip
        give_up("chromium and chromedriver are not both on PATH")
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "disable-dev-shm-usage",
        "no-proxy-server",
    ]
    flags += [f"user-data-dir={profile}", f"window-size={size[0]},{size[1]}"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def grain(image):
    return float(np.abs(cv2.Laplacian(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), cv2.CV_32F)).mean())


def plain_graph(frames=None, name="camera", rate=25):
    """A source whose frames go nowhere."""
    return Graph().feed(name, paced(frames or real_frames(count=4), rate))
