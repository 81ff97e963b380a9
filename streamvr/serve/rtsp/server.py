"""The RTSP server's life. It binds at once, and serves all players on one thread."""

import asyncio
import contextlib
import threading
from urllib.parse import quote

from streamvr.monitor.address import listen, parse, public_authority
from streamvr.serve.rtsp.access import Access
from streamvr.serve.rtsp.channel import Channel
from streamvr.serve.rtsp.connection import Connection
from streamvr.serve.rtsp.messages import Response

MOST_CONNECTIONS = 256  # at three descriptors each, within the usual limit of 1024
_GOODBYE_S = 0.5


class Server:
    def __init__(self, address: str) -> None:
        host, port = parse(address, "--rtsp")
        with contextlib.ExitStack() as cleanup:
            self._socket = cleanup.enter_context(listen(host, port, "the RTSP server"))
            bound_to, self.port = self._socket.getsockname()[:2]
            self._access = Access(bound_to)
            cleanup.pop_all()
        self.generated_password = self._access.generated_password
        self._authority = public_authority(host, self.port)
        self._channels: dict[str, Channel] = {}
        self._connections: dict[Connection, asyncio.Task[None]] = {}  # the oldest first
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="streamvr-rtsp", daemon=True)
        self._thread.start()

    def channel(self, name: str) -> Channel:
        """A new one, in place of any that has this name."""
        self.remove(name)
        channel = Channel(self._loop, f"rtsp://{self._authority}/{quote(name)}")
        self._channels[name.lower()] = channel
        return channel

    def remove(self, name: str) -> None:
        if channel := self._channels.pop(name.lower(), None):
            channel.end()

    def close(self) -> None:
        for channel in list(self._channels.values()):
            channel.end()
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._welcome, sock=self._socket, limit=4096)
        await self._closing.wait()
        server.close()
        if playing := [task for connection, task in self._connections.items() if connection.is_playing]:
            await asyncio.wait(playing, timeout=_GOODBYE_S)

    def _welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= MOST_CONNECTIONS and not self._make_room():
            writer.write(Response(503).encode())
            writer.close()
            return
        connection = Connection(reader, writer, self._channels, self._access)
        task = self._connections[connection] = asyncio.create_task(connection.converse())
        task.add_done_callback(lambda _: self._connections.pop(connection, None))

    def _make_room(self) -> bool:
        """Connections that play nothing must not keep players out."""
        oldest = next((connection for connection in self._connections if not connection.is_playing), None)
        if oldest:
            oldest.close()
            self._connections.pop(oldest).cancel()
        return oldest is not None
