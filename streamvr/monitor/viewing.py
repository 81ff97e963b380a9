"""Serving pictures to any number of viewers within a fixed share of one core."""

import itertools
import json
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from streamvr.graph.preview import View
from streamvr.graph.runner import Running
from streamvr.monitor.messages import Response, as_form

WAITING_VIEWERS = 4  # more are turned away at once, so that the server has threads for everything else
_SHARE = 0.12
_SHORTEST_TURN_S = 1 / 32
_PATIENCE_S = 0.5
_STILL_PATIENCE_S = 5.0  # a camera at night may send a picture every few seconds
_POLL_S = 0.02
_FORGOTTEN_S = 4.0


@dataclass
class _Channel:
    """What the viewers of one view share."""

    asked_at: float = field(default_factory=time.monotonic)
    number: int = 0
    picture: Response | None = None
    made_at: float = 0.0
    took_s: float = 0.0
    making: threading.Lock = field(default_factory=threading.Lock)

    def has_news(self, seen: int) -> bool:
        return self.number > seen and time.monotonic() < self.made_at + _PATIENCE_S

    def show(self, number: int, picture: Response) -> None:
        self.picture, self.number, self.made_at = picture, number, time.monotonic()


class Viewing:
    """A picture is made only when one is asked for, so a slow viewer costs less than a quick one."""

    def __init__(self, run: Running, closing: threading.Event) -> None:
        self._run, self._closing = run, closing
        self._channels: dict[View, _Channel] = {}
        self._channels_lock, self._drawing = threading.Lock(), threading.Lock()
        self._room = threading.Semaphore(WAITING_VIEWERS)
        self._numbers = itertools.count(1)
        self._next_turn = 0.0

    def picture(self, view: View, seen: int) -> Response | None:
        """A picture that is newer than number `seen`, if there is one soon."""
        channel = self._channel(view)
        if not channel.has_news(seen) and self._room.acquire(blocking=False):
            try:
                for _ in self._attempts(channel, seen, _PATIENCE_S):
                    self._take_turn(view, channel, seen)
            finally:
                self._room.release()
        return channel.picture if channel.has_news(seen) else None

    def still(self, node: str) -> Response | None:
        """The node's present picture. It waits for no turn, but is made twice a second at most."""
        view = View(node, node, "still")
        channel = self._channel(view)
        for _ in self._attempts(channel, 0, _STILL_PATIENCE_S):
            with channel.making:
                preview = None if channel.has_news(0) else self._run.preview(view)
                if preview and not preview.facts["after"]["stale"]:
                    channel.show(1, Response(preview.files["after"], "image/jpeg"))
        return channel.picture if channel.has_news(0) else None

    def forget_unwatched(self) -> None:
        with self._channels_lock:
            since = time.monotonic() - _FORGOTTEN_S
            self._channels = {view: each for view, each in self._channels.items() if each.asked_at > since}

    def _channel(self, view: View) -> _Channel:
        with self._channels_lock:
            channel = self._channels.setdefault(view, _Channel())
            channel.asked_at = time.monotonic()
            return channel

    def _attempts(self, channel: _Channel, seen: int, patience_s: float) -> Iterator[None]:
        deadline = time.monotonic() + patience_s
        while not channel.has_news(seen) and time.monotonic() < deadline:
            yield
            if channel.has_news(seen) or self._closing.wait(_POLL_S):
                return

    def _take_turn(self, view: View, channel: _Channel, seen: int) -> None:
        if self._next_turn > time.monotonic() + _PATIENCE_S:
            return
        with self._drawing:
            if channel.has_news(seen) or self._closing.wait(self._next_turn - time.monotonic()):
                return
            began = time.monotonic()
            if (preview := self._run.preview(view)) is None:
                return
            number = next(self._numbers)
            facts = json.dumps({"number": number} | preview.facts).encode()
            channel.show(number, as_form({"facts": facts} | preview.files))
            # By the clock, so that a busy machine gives viewers less still. One slow picture is forgiven.
            took_s = channel.made_at - began
            self._next_turn = began + max(min(took_s, channel.took_s) / _SHARE, _SHORTEST_TURN_S)
            channel.took_s = took_s
