"""Publishing to an address, through a child process that can be killed when it stalls.

PyAV holds the GIL while it connects an output and gives it no deadline, so a dead server would
freeze every thread of this process. The child only muxes; encoding happens here.
"""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base import diagnosis, tls
from streamvr.media.base.backoff import Backoff
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.muxing.muxer import Recording
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.selector import can_begin
from streamvr.media.output.writers.wire import Wire
from streamvr.node import Context, log

_CHUNKS = 128  # packets
_GOODBYE_S = 0.7
_SETTLED_S = 3.0
_START_S = 2.0  # for Python to start
_JPEG_FOR_RTP = {"huffman": "default", "force_duplicated_matrix": "1"}  # it can describe no other tables
_STALLED = "the server takes nothing"


class _Lost(MediaError):
    pass


class _Hopeless(_Lost):
    """Trying again can't help."""


def publish(
    frames: Iterator[Frame], container: Container, settings: OutputSettings, context: Context
) -> None:
    bypass, backoff, retry_at = Bypass(context.bypass_in), Backoff(), 0.0
    if container.muxer == "rtsp" and settings.codec == "mjpeg":
        settings = settings.model_copy(update={"options": _JPEG_FOR_RTP | settings.options})
    context.connected = False
    for frame in frames:
        if time.monotonic() < retry_at or not can_begin(frame) or (retry_at and context.stopping.is_set()):
            bypass.take(before=frame.time)
            context.count("dropped")
            continue
        began = time.monotonic()
        try:
            first: Frame | None = frame
            while first:
                first = _publish_once(first, frames, container, settings, context, bypass)
        except _Lost as problem:
            message = f"{settings.location.shown}: {problem}"
            was_connected, context.connected = context.connected, False
            if isinstance(problem, _Hopeless) or not context.live:
                raise MediaError(message) from None
            if was_connected:
                log.warning("%s: %s; reconnecting", context.name, message)
                context.count("reconnects")
            else:
                context.notice(f"{message}; trying again")
            if time.monotonic() - began > _SETTLED_S:
                backoff.reset()
            retry_at = time.monotonic() + backoff.next_s()


def _publish_once(
    first: Frame,
    frames: Iterator[Frame],
    container: Container,
    settings: OutputSettings,
    context: Context,
    bypass: Bypass,
) -> Frame | None:
    """Returns a frame that needs a new connection, because the tracks that were announced have changed."""
    following = None
    with contextlib.closing(_Child(container, settings, context)) as child:
        output = Wire(container, child.put, settings.location)
        recording = Recording(
            output,
            container,
            settings,
            context,
            bypass,
            first,
            origin=first.time,
            streaming=True,
            can_end=context.live,
        )
        try:
            for frame in chain([first], frames):
                if frame is not first and not recording.takes(frame):
                    following = frame
                    break
                recording.write(frame)
                child.check()
        finally:
            recording.close(complete=not context.live, until=following)
        child.finish()
    return following


class _Child:
    """The publishing process. Giving it bytes never raises: `check` does."""

    def __init__(self, container: Container, settings: OutputSettings, context: Context) -> None:
        self._container, self._settings, self._context = container, settings, context
        self._chunks: queue.Queue[bytes | None] = queue.Queue(_CHUNKS)
        self._problem: _Lost | None = None
        self._sending_since: float | None = None
        self._trust: dict[str, str] = {}
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("publisher.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C must not reach it before the last packets have
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
        )
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._feed, self._listen)]
        for thread in self._threads:
            thread.start()

    def check(self) -> None:
        """The child says when it begins and ends a step that waits for the server."""
        since = self._sending_since
        if since and time.monotonic() - since > self._settings.timeout_s and self._context.live:
            self._fail(_Lost(_STALLED))
        if self._problem:
            raise self._problem

    def finish(self) -> None:
        self.put(None)
        patient = not (self._context.live or self._context.stopping.is_set())
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(self._settings.timeout_s + _START_S if patient else _GOODBYE_S)
        if patient and self._process.poll() != 0:
            self._threads[1].join(1 if self._process.poll() is None else None)
            raise self._problem or _Lost(_STALLED)

    def close(self) -> None:
        self._fail(_Lost("closed"))
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(queue.Full):
            self._chunks.put_nowait(None)
        for thread in self._threads:
            thread.join(_GOODBYE_S)  # one that still waits for a silent server ends by itself

    def _fail(self, problem: _Lost) -> None:
        self._problem = self._problem or problem

    def put(self, chunk: bytes | None) -> None:
        began = time.monotonic()
        while not self._problem:
            try:
                self._chunks.put(chunk, timeout=0.05)
                return
            except queue.Full:
                hurried = self._context.live and self._context.stopping.is_set()
                if (
                    hurried
                    or self._context.aborting.is_set()
                    or time.monotonic() - began > self._settings.timeout_s
                ):
                    self._fail(_Lost(_STALLED))

    def _feed(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            try:
                self._trust = tls.settle(self._settings, self._context.notice)
            except tls.Untrusted as error:
                self._fail(_Hopeless(str(error)))
                return
            for chunk in chain([self._order()], iter(self._chunks.get, None)):
                view = memoryview(chunk)
                while view:
                    view = view[pipe.write(view) :]

    def _order(self) -> bytes:
        """The address may hold a password, so it goes through the pipe and not on the command line."""
        settings, muxer = self._settings, self._container.muxer
        options = {"max_interleave_delta": "100000", "flush_packets": "1", **self._trust}
        if muxer == "rtsp":
            options |= {"rtsp_transport": settings.transport, "strict": "experimental"}  # for VP9 and AV1
        if muxer == "flv":
            options["flvflags"] = "no_duration_filesize"
        if settings.location.scheme == "udp":
            options["pkt_size"] = "1316"  # seven whole MPEG-TS packets
        order = {"url": settings.address, "muxer": muxer, "options": options}
        return json.dumps(order).encode() + b"\n"

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as answers:
            for line in answers:
                word, _, detail = line.decode(errors="replace").strip().partition(" ")
                self._sending_since = time.monotonic() if word == "sending" else None
                if word == "sent":
                    self._context.connected = True
                elif word != "sending":
                    self._fail(self._explained(word, detail))
        self._fail(_Lost("the connection ended"))

    def _explained(self, word: str, detail: str) -> _Lost:
        if word == "refused":
            return _Hopeless(diagnosis.refusal(self._settings, self._trust))
        if word == "no-protocol":
            return _Hopeless(diagnosis.missing_protocol(self._settings.location.scheme))
        return _Lost(detail)
