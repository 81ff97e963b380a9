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
from fractions import Fraction
from itertools import chain

from streamvr.errors import MediaError
from streamvr.media.base import diagnosis, tls
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.muxer import Muxer
from streamvr.media.output.packets import Format, Packet
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.writers.wire import Wire
from streamvr.media.output.writers.writer import Writer
from streamvr.node import Context, log

_CHUNKS = 128  # packets
_GOODBYE_S = 0.7
_SETTLED_S = 3.0
_START_S = 2.0  # for Python to start
_STALLED = "the server takes nothing"


class _Lost(MediaError):
    pass


class _Fatal(_Lost):
    """Trying again can't help."""


class Relay(Writer):
    """Where the tracks that were announced change, it connects anew."""

    def __init__(self, container: Container, settings: OutputSettings, context: Context) -> None:
        super().__init__(context, settings.location.shown)
        self._container, self._settings = container, settings
        self._child: _Child | None = None
        self._muxer: Muxer | None = None
        self._began = 0.0
        context.connected = False

    def open(self, format: Format, first: Packet, origin: Fraction) -> None:
        container, settings, context = self._container, self._settings, self.context
        self._began, self._muxer = time.monotonic(), None
        self._child = _Child(container, settings, context)
        wire = Wire(container, self._child.put, settings.location)
        self._muxer = Muxer(
            wire, container, settings, context, self.bypass, format, origin=origin, streaming=True
        )

    def write(self, packet: Packet, format: Format) -> None:
        assert self._muxer and self._child
        self._muxer.write(packet, format)
        self._child.check()

    def ends_before(self, format: Format, is_new: bool) -> bool:
        assert self._muxer
        return self.context.live and (self._muxer.outgrown or not self._muxer.takes(format))

    def finish(self, until: Fraction | None, *, failed: bool) -> None:
        if not self._child:
            return
        with contextlib.closing(self._child) as child:
            if self._muxer:
                self._muxer.close(complete=not self.context.live, until=until)
            if not failed:
                child.finish()

    def on_write_error(self, error: Exception) -> float:
        if not isinstance(error, _Lost):
            raise error
        context, message = self.context, f"{self.name}: {error}"
        was_connected, context.connected = context.connected, False
        if isinstance(error, _Fatal) or not context.live:
            raise MediaError(message) from None
        if was_connected:
            log.warning("%s: %s; reconnecting", context.name, message)
            context.count("reconnects")
        else:
            context.notice(f"{message}; trying again")
        if time.monotonic() - self._began > _SETTLED_S:
            self.backoff.reset()
        return self.backoff.next_s()


class _Child:
    """The publishing process. Giving it bytes never raises: `check` does."""

    def __init__(self, container: Container, settings: OutputSettings, context: Context) -> None:
        self._container, self._settings, self._context = container, settings, context
        self._chunks: queue.Queue[bytes | None] = queue.Queue(_CHUNKS)
        self._problem: _Lost | None = None
        self._sending_since: float | None = None
        self._trust: dict[str, str] = {}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.publisher"],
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
                self._fail(_Fatal(str(error)))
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
            return _Fatal(diagnosis.refusal(self._settings, self._trust))
        if word == "no-protocol":
            return _Fatal(diagnosis.missing_protocol(self._settings.location.scheme))
        return _Lost(detail)
