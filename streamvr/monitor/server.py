"""The web server's life: it binds before the run starts, and ends with it."""

import contextlib
import logging
import socket
import sys
import threading
from typing import Any

import waitress
from waitress import wasyncore

from streamvr.graph.runner import Running
from streamvr.monitor.access import Access
from streamvr.monitor.address import listen, parse, public_authority
from streamvr.monitor.history import History
from streamvr.monitor.routes import Routes
from streamvr.monitor.viewing import WAITING_VIEWERS
from streamvr.monitor.watch import Watch

_STALLED_S = 20
_OTHER_THREADS = 8  # a dashboard asks for the stills of all its cameras at once


class Server:
    def __init__(self, address: str) -> None:
        host, port = parse(address)
        with contextlib.ExitStack() as cleanup:
            self._socket = cleanup.enter_context(listen(host, port))
            bound_to, self.port = self._socket.getsockname()[:2]
            self._access = Access(host, bound_to, self.port)
            self._cleanup = cleanup.pop_all()
        self._closing = threading.Event()
        self.url = f"http://{public_authority(host, self.port)}/"

    def attach(self, run: Running) -> None:
        watch = Watch(run, self._closing)
        connections: dict[int, Any] = {}
        server = self._create(Routes(watch, self._access), connections)

        def serve() -> None:
            while not self._closing.is_set():
                wasyncore.loop(timeout=1, use_poll=True, map=connections, count=1)

        def keep_house() -> None:
            while not self._closing.wait(History.EVERY_S):
                watch.keep_house()

        self._cleanup.callback(wasyncore.close_all, connections, ignore_all=True)
        self._cleanup.callback(server.task_dispatcher.shutdown, timeout=1)
        for task in (serve, keep_house):
            thread = threading.Thread(target=task, name="streamvr-monitor", daemon=True)
            thread.start()
            self._cleanup.callback(thread.join)
        self._cleanup.callback(server.pull_trigger)
        self._announce()

    def close(self) -> None:
        self._closing.set()
        self._cleanup.close()

    def _create(self, routes: Routes, connections: dict[int, Any]) -> Any:
        """Waitress buffers both ways on one thread, so a slow client holds no worker."""
        logging.getLogger("waitress").setLevel(logging.ERROR)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # waitress would keep a client that has stopped reading
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * _STALLED_S)
        return waitress.create_server(
            routes,
            map=connections,
            sockets=[self._socket],
            ident="streamvr",
            threads=WAITING_VIEWERS + _OTHER_THREADS,
            connection_limit=256,
            channel_timeout=_STALLED_S,
            cleanup_interval=5,
            max_request_header_size=1 << 16,
            max_request_body_size=1 << 12,
            outbuf_overflow=1 << 24,  # beyond this, a picture would pass through a temporary file
            log_socket_errors=False,
        )

    def _announce(self) -> None:
        """Not through the log, which would hide the token."""
        token = self._access.generated_token
        with contextlib.suppress(OSError):
            print(f"monitor: {self.url}{f'?token={token}' if token else ''}", file=sys.stderr, flush=True)
