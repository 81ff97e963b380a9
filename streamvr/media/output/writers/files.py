"""The files of one output: one, or one for each segment, and for a camera another after each fault."""

import contextlib
import errno
import os
import re
import time
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from streamvr.media.base.pyav import reason
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.muxer import Muxer
from streamvr.media.output.packets import Format, Packet
from streamvr.media.output.safe_file import descriptor_of, free_name
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.writers import targets
from streamvr.media.output.writers.targets import Target
from streamvr.media.output.writers.writer import Writer
from streamvr.node import Context, log

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_PROOF_S = 1.5  # of video; by then buffers have been written


class FileWriter(Writer):
    """`patient` says that even a place that has never worked is tried again."""

    def __init__(
        self, container: Container, settings: OutputSettings, context: Context, patient: bool
    ) -> None:
        location = settings.location
        super().__init__(context, "standard output" if location.is_pipe else location.shown)
        self._container, self._settings, self._patient = container, settings, patient
        self._began, self._has_recorded = time.time(), False
        self._cleanup, self._target = contextlib.ExitStack(), Target("", streaming=False)
        self._descriptor = descriptor_of(path := location.path)
        self._is_device = not settings.segment_s and os.path.exists(path) and not os.path.isfile(path)
        self._in_place = context.live and self._descriptor is None and not self._is_device
        self.can_end = self._in_place and container.muxer != "hls"
        if self._in_place:  # a disk may stall for a while, and a recording has no hurry
            self.longest_wait_s = 30.0

    def paced(self, items: Iterator[Any]) -> Iterator[Any]:
        return self.bypass.in_step(items) if self._settings.segment_s and self._settings.sound else items

    def open(self, format: Format, first: Packet, origin: Fraction) -> None:
        context, settings = self.context, self._settings
        self._target = Target("", streaming=False)
        self._target = target = self._cleanup.enter_context(self._place(origin, first.arrived))
        output = target.open(self._container, settings.location.path, context.live, len(format.templates) > 1)
        self._cleanup.callback(output.close)
        origin = origin if settings.segment_s or self._has_recorded else Fraction(0)
        target.muxer = Muxer(
            output,
            self._container,
            settings,
            context,
            self.bypass,
            format,
            origin=origin,
            streaming=target.streaming,
        )
        target.check()
        if self._has_recorded and self._in_place and not (settings.segment_s or self.problem):
            log.info("%s: the stream has changed, so recording goes on in %s", context.name, target.name)
        self._has_recorded = True
        target.on_header()

    def write(self, packet: Packet, format: Format) -> None:
        muxer = self._target.muxer
        assert muxer
        muxer.write(packet, format)
        self._target.check()
        if self.problem and muxer.seconds >= _PROOF_S:
            self._recover()

    def ends_before(self, format: Format, is_new: bool) -> bool:
        muxer = self._target.muxer
        assert muxer
        if is_new and self._settings.segment_s:
            return True
        return self.can_end and (muxer.outgrown or not muxer.takes(format))

    def finish(self, until: Fraction | None, *, failed: bool) -> None:
        target, context = self._target, self.context
        with self._cleanup:
            if target.muxer:
                is_last = until is None and not failed
                target.muxer.close(complete=is_last and not context.stopping.is_set(), until=until)
                target.check()
                target.playable = True
                target.complete = not failed and (until is not None or not context.interrupted.is_set())
        if self.problem and not failed:
            self._recover()

    def on_write_error(self, error: Exception) -> float:
        """A camera's recording resumes, unless its place has never worked: that is the user's mistake."""
        if not (isinstance(error, OSError) and self._in_place):
            raise error
        if not (self._has_recorded or self._patient or error.errno in _NO_ROOM):
            raise error
        fault = f"{self.name} can't be written: {reason(error)}"
        if not self.problem:
            log.warning("%s: %s; recording resumes as soon as it can", self.context.name, fault)
            self.context.count("write_faults")
        self.problem = fault
        return 1 + self.backoff.next_s()

    def _recover(self) -> None:
        log.info("%s: recording again, to %s", self.context.name, self._target.name)
        self.problem = None
        self.backoff.reset()

    def _place(self, start: Fraction, arrived: float | None) -> contextlib.AbstractContextManager[Target]:
        context, segmented = self.context, bool(self._settings.segment_s)
        path = self._segment_path(start, arrived) if segmented else self._settings.location.path
        if self._descriptor is not None or self._is_device:
            return targets.device(path if self._descriptor is None else self._descriptor, context.live)
        if self._in_place:
            ours = self._container.muxer == "hls" if self._has_recorded else context.overwrite
            return targets.in_place(path, self._container, replaces=ours and not segmented)
        return targets.when_complete(free_name(path) if segmented else path, self._container, context)

    def _segment_path(self, start: Fraction, arrived: float | None) -> str:
        pattern = self._settings.location.path
        if not re.search(r"%[YmdHMSjFTs]", pattern):
            stem, suffix = os.path.splitext(pattern.replace("%", "%%"))
            pattern = f"{stem}-%Y%m%d-%H%M%S{suffix}"
        if self.context.live:
            moment = time.time() - (time.monotonic() - arrived if arrived else 0)
        else:
            moment = self._began + float(start)
        path = time.strftime(pattern, time.localtime(moment))
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        return path
