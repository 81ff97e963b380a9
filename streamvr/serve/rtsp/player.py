"""Sending a channel to one player, with RTP headers and sender reports of its own (RFC 3550)."""

import asyncio
import secrets
import struct
import time

from streamvr.media.output.writers.rtp import SOUND, VIDEO, Format, Unit
from streamvr.serve.rtsp.backlog import TAIL_S
from streamvr.serve.rtsp.channel import Channel
from streamvr.serve.rtsp.messages import Transport
from streamvr.serve.rtsp.routes import Route

_CATCH_UP_RATE = 250  # frames/s
_REPORT_EVERY_S = 4
_NTP_EPOCH = 2_208_988_800
_SENDER_REPORT, _SOURCE_DESCRIPTION, _GOODBYE = 200, 202, 203


class Sender:
    """One track of one player."""

    def __init__(self, format: Format, route: Route, transport: Transport) -> None:
        self.format, self._route, self._transport = format, route, transport
        self.source, self.sequence = secrets.randbits(32), secrets.randbits(15)
        self._first_stamp = secrets.randbits(31)
        self._packets = self._bytes = 0

    def stamp(self, seconds: float) -> int:
        return (self._first_stamp + round(seconds * self.format.clock)) % 2**32

    async def send(self, unit: Unit, seconds: float) -> None:
        packets, stamp, kind = [], self.stamp(seconds), self.format.payload_type
        for marker, payload in unit.payloads:
            packets.append(
                struct.pack(">BBHII", 0x80, marker | kind, self.sequence, stamp, self.source) + payload
            )
            self.sequence = (self.sequence + 1) % 2**16
        self._packets, self._bytes = self._packets + len(packets), self._bytes + unit.size
        await self._route.send(packets, self._transport.rtp)

    async def report(self, seconds: float, began: float, *, last: bool = False) -> None:
        """Ties the track's clock to the time of day, by which a player keeps its tracks together."""
        moment = round((_NTP_EPOCH + began + seconds) * 2**32) % 2**64
        counts = self._packets % 2**32, self._bytes % 2**32
        packet = self._rtcp(_SENDER_REPORT, 0, struct.pack(">QIII", moment, self.stamp(seconds), *counts))
        packet += self._rtcp(_SOURCE_DESCRIPTION, 1, b"\x01\x08streamvr\0\0")
        packet += self._rtcp(_GOODBYE, 1, b"") if last else b""
        await self._route.send([packet], self._transport.rtcp, control=True)

    def _rtcp(self, kind: int, count: int, body: bytes) -> bytes:
        return struct.pack(">BBHI", 0x80 | count, kind, 1 + len(body) // 4, self.source) + body


class Player:
    """Positions are seconds since it first began to play."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.senders: dict[int, Sender] = {}
        self._origin = self._began = 0.0

    def begin(self, *, catches_up: bool) -> float:
        """The position from which it plays. One that `catches_up` by itself begins at a recent key frame."""
        if self._began:
            return self._position()
        backlog, now = self.channel.backlogs[VIDEO], self.channel.now()
        key_time = now if backlog.entrance is None else backlog[backlog.entrance].time
        true_times = self.channel.formats[VIDEO].reorders or (catches_up and now - key_time < TAIL_S)
        self._origin = key_time if true_times else now
        self._began = time.time() - self._position()
        return 0.0

    async def play(self, start: float) -> None:
        """Until the channel ends, or changes to a codec that this player was not told of."""
        self.channel.players += 1
        try:
            await self._report()
            async with asyncio.TaskGroup() as group:
                sending = {VIDEO: self._send_pictures, SOUND: self._send_sound}
                tasks = [
                    group.create_task(sending[track](each, start)) for track, each in self.senders.items()
                ]
                tasks.append(group.create_task(self._keep_reporting()))
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                for task in tasks:
                    task.cancel()
            await self._report(last=True)
        finally:
            self.channel.players -= 1

    async def _send_pictures(self, sender: Sender, start: float) -> None:
        """Starts at a key frame. If that lies before `start`, it fast-forwards from there to the present.

        The frames on the way are then stamped with the times at which they are sent. With their own, a
        player would stay behind by the key frame's age. B-frames keep their own all the same: a reader
        such as MediaMTX works out their decoding times from the frame rate.
        """
        channel, backlog = self.channel, self.channel.backlogs[VIDEO]
        number, shown = -1, start

        def has_news() -> bool:
            return number < backlog.end if number >= backlog.first else backlog.entrance is not None

        while await channel.until(has_news) and channel.formats[VIDEO].codec == sender.format.codec:
            if number < backlog.first:  # it has just come, or has fallen too far behind
                start = start if number < 0 else max(self._position(), shown + 1 / _CATCH_UP_RATE)
                number, clock_zero = backlog.entrance or 0, time.monotonic() - self._position()
                key_at = backlog[number].time - self._origin
                speed = max(2, _CATCH_UP_RATE * (start - key_at) / (backlog.end - number))
            unit, number = backlog[number], number + 1
            due = unit.time - self._origin
            hurried = due if channel.formats[VIDEO].reorders else start + (due - key_at) / speed
            if hurried > due:
                await asyncio.sleep(clock_zero + hurried - time.monotonic())
            elif number < backlog.end:
                await asyncio.sleep(1 / _CATCH_UP_RATE)  # or a receiver of UDP overflows
            await sender.send(unit, shown := max(hurried, due))

    async def _send_sound(self, sender: Sender, start: float) -> None:
        backlog = self.channel.backlogs[SOUND]
        number = backlog.first

        def has_news() -> bool:
            return number < backlog.end

        while await self.channel.until(has_news):
            number = number if number >= backlog.first else backlog.end - 1
            unit, number = backlog[number], number + 1
            # A camera may come back with sound of another kind than this player was told of.
            if (due := unit.time - self._origin) >= start and sender.format in self.channel.formats:
                await sender.send(unit, due)

    async def _keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(_REPORT_EVERY_S)
            await self._report()

    async def _report(self, *, last: bool = False) -> None:
        for sender in self.senders.values():
            await sender.report(self._position(), self._began, last=last)

    def _position(self) -> float:
        return self.channel.now() - self._origin
