"""One camera as players see it: a stream that goes on, on one clock, whatever the camera does."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from streamvr.media.output.writers.rtp import VIDEO, Format, Unit
from streamvr.serve.rtsp.backlog import Backlog

_PATIENCE_S = 4.0  # VLC gives up after 10 s without a picture
_STAND_IN_EVERY_S = 0.2
_JITTER_S = 0.5


class Channel:
    """The camera's thread calls `describe`, `publish` and `end`. All else belongs to the server's thread."""

    def __init__(self, loop: asyncio.AbstractEventLoop, url: str) -> None:
        self.url = url
        self.formats: list[Format] = []  # the video's, then the sound's
        self.backlogs = Backlog(), Backlog()
        self.ended = False
        self.players = 0
        self.is_down: Callable[[], bool] = lambda: False
        self._loop, self._news = loop, asyncio.Event()
        self._shift = self._newest = 0.0
        self._newest_at = time.monotonic()
        self._bridging: asyncio.Task[None] | None = None
        self._standing_in = False

    def describe(self, formats: list[Format], stand_in: Callable[[], Unit]) -> None:
        self._call(self._describe, formats, stand_in)

    def publish(self, units: list[Unit], after_gap: bool) -> None:
        self._call(self._add_from_camera, units, after_gap)

    def end(self) -> None:
        self._call(setattr, self, "ended", True)

    def now(self) -> float:
        """The time of a picture that came at this moment."""
        return self._newest + time.monotonic() - self._newest_at

    async def until(self, condition: Callable[[], object]) -> bool:
        """False if the channel ends first."""
        while not condition():
            if self.ended:
                return False
            await self._news.wait()
        return True

    def _call(self, function: Callable[..., None], *arguments: object) -> None:
        def call() -> None:
            function(*arguments)
            self._wake()

        with contextlib.suppress(RuntimeError):  # the server has closed
            self._loop.call_soon_threadsafe(call)

    def _wake(self) -> None:
        self._news.set()
        self._news.clear()

    def _describe(self, formats: list[Format], stand_in: Callable[[], Unit]) -> None:
        if self.formats and self.formats[VIDEO].codec != formats[VIDEO].codec:
            self.backlogs[VIDEO].forget_keys()
        self.formats, self._make_stand_in = formats, stand_in
        self._bridging = self._bridging or asyncio.create_task(self._bridge_outages())

    def _add_from_camera(self, units: list[Unit], after_gap: bool) -> None:
        picture = next((unit for unit in units if unit.track == VIDEO), None)
        if self._standing_in and not (picture and picture.key):
            return
        if picture:
            # A player's clock has run on through the gap, whether or not the camera's has.
            late_s = self.now() - picture.time - self._shift
            if (self._standing_in and late_s > 0) or (after_gap and late_s > _JITTER_S):
                self._shift += late_s
        self._standing_in = False
        for unit in units:
            self._add(unit._replace(time=unit.time + self._shift))

    def _add(self, unit: Unit) -> None:
        backlog = self.backlogs[unit.track]
        if unit.track == VIDEO and (unit.time > self._newest or not backlog.end):
            self._newest, self._newest_at = unit.time, time.monotonic()
        backlog.add(unit)

    async def _bridge_outages(self) -> None:
        """While the camera is down, players get a picture that says so. Without any they would leave."""
        while not self.ended:
            await asyncio.sleep(_STAND_IN_EVERY_S)
            if self._is_out():
                picture = await asyncio.to_thread(self._make_stand_in)
                self._standing_in = self._is_out()
                while self._standing_in and not self.ended:
                    self._add(picture._replace(time=self.now()))
                    self._wake()
                    await asyncio.sleep(_STAND_IN_EVERY_S)

    def _is_out(self) -> bool:
        return time.monotonic() - self._newest_at > _PATIENCE_S and self.is_down()
