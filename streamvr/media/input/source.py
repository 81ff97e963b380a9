"""The frames of an input, across as many connections as it takes."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from functools import partial

import av

from streamvr import limits
from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.backoff import Backoff
from streamvr.media.input import hardware
from streamvr.media.input.connection import Connection
from streamvr.media.input.decoder import MakeDecoder, PlainDecoder
from streamvr.media.input.opening import NotFound, Refused, comes_by_udp, open_input, opening_limit_s
from streamvr.media.input.session import Session
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.timeline import Timeline
from streamvr.node import Context, log


class Source:
    """Opened when it is iterated. Until then, a node that works inside the decoder may set it up."""

    def __init__(self, settings: InputSettings, context: Context) -> None:
        self.make_decoder: MakeDecoder = PlainDecoder
        self.wrap_decoder: Callable[[MakeDecoder], MakeDecoder] = lambda make: make
        self.on_skip: Callable[[av.Packet], object] = lambda packet: None  # gets those that are not decoded
        self.by_udp = False  # whether the present connection may lose packets on the way
        self._settings, self._context = settings, context
        self._name = "standard input" if settings.location.is_pipe else settings.location.shown
        self._timeline = Timeline(live=context.live)
        self._reconnects = bool(context.live and settings.is_remote and settings.reconnect)
        self._last: Frame | None = None
        self._length_s = 0.0  # as the container declares it
        self._frames = self._read()

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def close(self) -> None:
        self._frames.close()

    def _read(self) -> Generator[Frame, None, None]:
        context, backoff = self._context, Backoff()
        give_up_at = time.monotonic() + self._settings.startup_timeout_s
        context.connected = False if context.live else None
        while not context.stopping.is_set():
            before, problem, began = self._last, MediaError("the stream ended"), time.monotonic()
            try:
                yield from self._connected_frames()
                if not self._reconnects or context.stopping.is_set():
                    break
            except MediaError as error:
                problem = error
            if self._last is not before:
                backoff.reset()
            wait_s = backoff.next_s()
            if not self._worth_retrying(problem, give_up_at - wait_s):
                raise MediaError(f"{self._name}: {problem}") from None
            context.fault = f"{self._name}: {problem}"
            if context.connected:
                log.warning("%s: %s: %s; reconnecting", context.name, self._name, problem)
                context.connected = False
            else:
                context.notice(f"{self._name}: {problem}; trying again")
            if self._last is before:  # an attempt that has waited for an answer is a pause in itself
                wait_s = max(wait_s - (time.monotonic() - began), 0)
            context.stopping.wait(wait_s)
            context.idle_s += wait_s
        self._account_for_the_end()

    def _worth_retrying(self, problem: MediaError, give_up_at: float) -> bool:
        if not self._reconnects or isinstance(problem, Refused):
            return False
        if self._last or self._settings.reconnect == "always":
            return True
        return time.monotonic() < give_up_at and not isinstance(problem, NotFound)

    def _connected_frames(self) -> Iterator[Frame]:
        settings, context = self._settings, self._context
        if self._last:  # it has proved to be a camera, even if its picture now stands still
            settings = settings.model_copy(update={"live": True})
        began, session = time.monotonic(), None
        deadline = began + opening_limit_s(settings) if settings.is_remote else math.inf
        connection = Connection(partial(open_input, settings, context.notice), context)
        try:
            if (container := connection.container(deadline)) is None:
                return
            self.by_udp = comes_by_udp(container)
            make_decoder = self.wrap_decoder(self._chosen_decoder())
            session = Session(container, settings, context, self._timeline, make_decoder, self.on_skip)
            self._length_s = session.length_s
            for frame in session.frames(connection, began):
                context.fault = None
                if context.connected is False:
                    context.connected = True
                    if self._last:
                        log.info("%s: %s is back", context.name, self._name)
                        context.count("reconnects")
                        frame = frame.replace(discontinuity=True)
                if context.counts["bad_packets"]:
                    context.notice("some packets can't be decoded; they are counted and skipped")
                self._last = frame
                yield frame
        finally:
            self._reconnects &= not (session and session.must_not_be_repeated)
            connection.close()

    def _chosen_decoder(self) -> MakeDecoder:
        device = self._settings.hwaccel
        if device and self.by_udp and self.make_decoder is not PlainDecoder:
            hardware.tell_of_software(device, "UDP loses packets, which `conceal` repairs", self._context)
            return self.make_decoder
        return hardware.on_device(device, self.make_decoder) if device else self.make_decoder

    def _account_for_the_end(self) -> None:
        settings, context = self._settings, self._context
        if context.stopping.is_set():
            if not (context.live or settings.location.is_pipe):
                context.interrupted.set()
        elif self._last is None and settings.start_s:
            until = f"to {settings.end_s:g} s" if settings.end_s else "on"
            length = f"; it lasts {self._length_s:.1f} s" if self._length_s else ""
            raise MediaError(f"{self._name}: it has no picture from {settings.start_s:g} s {until}{length}")
        elif self._last is None:
            raise MediaError(f"{self._name}: no picture could be decoded; {limits.UNDECODABLE}")
