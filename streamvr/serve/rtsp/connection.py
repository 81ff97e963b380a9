"""The conversation with one player. Its session lasts no longer than its connection."""

import asyncio
import contextlib
import secrets
import socket
import time
from collections.abc import Mapping
from urllib.parse import quote, unquote

from streamvr.media.output.writers.rtp import Format
from streamvr.serve.rtsp.access import Access
from streamvr.serve.rtsp.channel import Channel
from streamvr.serve.rtsp.messages import Parser, Refusal, Request, Response, choose_transport
from streamvr.serve.rtsp.player import Player, Sender
from streamvr.serve.rtsp.routes import Datagrams, Interleaved

IDLE_S = 60
_WRONG_PASSWORD_S = 0.5
_SEND_BUFFER = 256 << 10  # the system's own limit is megabytes, all of them delay for a slow player
# PAUSE is obeyed but not offered: GStreamer would send it as it closes, and trip over its own request.
_PUBLIC = ("OPTIONS", "DESCRIBE", "SETUP", "PLAY", "TEARDOWN", "GET_PARAMETER", "SET_PARAMETER")


class Connection:
    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        channels: Mapping[str, Channel],
        access: Access,
    ) -> None:
        self._reader, self._writer, self._channels, self._access = reader, writer, channels, access
        self._socket, self._tcp = writer.get_extra_info("socket"), Interleaved(writer)
        self._session, self._heard_at = secrets.token_hex(8), time.monotonic()
        self._player: Player | None = None
        self._udp: Datagrams | None = None
        self._playing: asyncio.Task[None] | None = None

    @property
    def is_playing(self) -> bool:
        return self._playing is not None and not self._playing.done()

    async def converse(self) -> None:
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._answer_requests()
        except Refusal as refusal:
            self._writer.write(refusal.response.encode())
        except OSError:
            pass  # it has gone, or has stalled
        finally:
            self.close()
            await self._end_session()

    def close(self) -> None:
        self._writer.transport.abort()

    async def _answer_requests(self) -> None:
        parser, peer = Parser(), self._socket.getpeername()[0]
        while data := await self._read():
            for request in parser.feed(data):
                try:
                    response = await self._answer(request, peer)
                except Refusal as refusal:
                    response = refusal.response
                await self._tcp.write(response.encode(request))
                self._heard_at = time.monotonic()
            await asyncio.sleep(0)  # a flood of requests must not hold up the pictures

    async def _read(self) -> bytes:
        """A player need make no request while it takes its packets by TCP, or reports on them by UDP."""
        while True:
            if self.is_playing and (self._udp is None or self._udp.heard()):
                self._heard_at = time.monotonic()
            if time.monotonic() > self._heard_at + IDLE_S:
                return b""
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(IDLE_S / 10):
                    return await self._reader.read(4096)

    async def _answer(self, request: Request, peer: str) -> Response:
        if request.version != "1.0":
            raise Refusal(505)
        if required := request.headers.get("require"):
            raise Refusal(551, ("Unsupported", required))
        if request.method not in (*_PUBLIC, "PAUSE"):
            raise Refusal(501)
        if request.method == "OPTIONS":
            return Response(headers=[("Public", ", ".join(_PUBLIC))])
        if not self._access.admits(request, peer):
            await asyncio.sleep(_WRONG_PASSWORD_S * ("authorization" in request.headers))
            raise self._access.demand(peer)
        if request.headers.get("session", self._session).partition(";")[0].strip() != self._session:
            raise Refusal(454)
        if request.method == "DESCRIBE":
            return await self._describe(request)
        headers = await self._control(request)
        session = [("Session", f"{self._session};timeout={IDLE_S}")] if self._player else []
        return Response(headers=session + headers)

    async def _control(self, request: Request) -> list[tuple[str, str]]:
        match request.method:
            case "SETUP":
                return await self._set_up(request)
            case "PLAY":
                return await self._play(request)
            case "PAUSE":
                await self._pause()
            case "TEARDOWN":
                await self._end_session()
            case _ if request.body.strip():  # without a body, a parameter request says "I am still here"
                raise Refusal(451)
        return []

    async def _describe(self, request: Request) -> Response:
        base, name, _ = _parts(request.url)
        channel = await self._started(name)
        headers = [("Content-Base", base), ("Content-Type", "application/sdp")]
        return Response(headers=headers, body=_description(name, channel.formats))

    async def _set_up(self, request: Request) -> list[tuple[str, str]]:
        _, name, control = _parts(request.url)
        channel = await self._started(name)
        tracks = {"": 0} | {f"track{number}": number for number in range(len(channel.formats))}
        if control not in tracks:
            raise Refusal(404)
        if self.is_playing or (self._player and self._player.channel is not channel):
            raise Refusal(455)
        track = tracks[control]
        transport = choose_transport(request.headers.get("transport", ""), track)
        pair = f"{transport.rtp}-{transport.rtcp}"
        if transport.by_tcp:
            sender = Sender(channel.formats[track], self._tcp, transport)
            chosen = f"RTP/AVP/TCP;unicast;interleaved={pair}"
        else:
            udp = self._udp = self._udp or Datagrams(self._socket)
            sender = Sender(channel.formats[track], udp, transport)
            chosen = f"RTP/AVP;unicast;client_port={pair};server_port={udp.port}-{udp.port + 1}"
        self._player = self._player or Player(channel)
        self._player.senders[track] = sender
        return [("Transport", f"{chosen};ssrc={sender.source:08X}")]

    async def _play(self, request: Request) -> list[tuple[str, str]]:
        if self._player is None:
            raise Refusal(455)
        if self.is_playing:
            return []
        # FFmpeg reads as fast as packets come, and takes the frame rate from the first timestamps.
        by_ffmpeg = request.headers.get("user-agent", "").startswith("Lavf")
        base, start = _parts(request.url)[0], self._player.begin(catches_up=by_ffmpeg)
        self._playing = asyncio.create_task(self._send(self._player, start))  # it begins after the response
        tracks = (
            f"url={base}track{track};seq={sender.sequence};rtptime={sender.stamp(start)}"
            for track, sender in self._player.senders.items()
        )
        return [("Range", f"npt={start:.3f}-"), ("RTP-Info", ",".join(tracks))]

    async def _send(self, player: Player, start: float) -> None:
        try:
            await player.play(start)
            self._writer.close()
        except* OSError:
            self.close()

    async def _pause(self) -> None:
        if playing := self._playing:
            self._playing = None
            playing.cancel()
            await asyncio.wait([playing])

    async def _end_session(self) -> None:
        udp, self._udp, self._player = self._udp, None, None
        try:
            await self._pause()
        finally:
            if udp:
                udp.close()

    async def _started(self, name: str) -> Channel:
        """Nothing can be said of a camera before its first picture, so the player is kept waiting."""
        if (channel := self._channels.get(name.lower())) is None:
            raise Refusal(404)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(IDLE_S):
                await channel.until(lambda: channel.formats)
        if channel.ended or not channel.formats:
            raise Refusal(503)
        return channel


def _parts(url: str) -> tuple[str, str, str]:
    """The address that a camera's tracks are relative to, the camera's name, and what follows that."""
    scheme, _, rest = url.partition("://")
    host, _, path = rest.partition("?")[0].partition("/")
    name, _, control = unquote(path).strip("/").partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}/{quote(name)}/", name, control


def _description(name: str, formats: list[Format]) -> bytes:
    """In SDP (RFC 4566)."""
    lines = ["v=0", "o=- 0 0 IN IP4 127.0.0.1", f"s={name}", "c=IN IP4 0.0.0.0", "t=0 0"]
    lines += ["a=control:*", "a=range:npt=now-"]
    for track, format in enumerate(formats):
        lines += [*format.lines, f"a=control:track{track}"]
    return "".join(f"{line}\r\n" for line in lines).encode()
