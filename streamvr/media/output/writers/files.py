"""The files of one output: one, or one for each segment, and for a camera another after each fault."""

import contextlib
import errno
import os
import re
import time
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import chain

import av

from streamvr.frame import Frame
from streamvr.media.base.backoff import Backoff
from streamvr.media.base.pyav import reason
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.bypass import Bypass
from streamvr.media.output.muxing.muxer import Listener, Recording
from streamvr.media.output.safe_file import descriptor_of, free_name
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.selector import can_begin
from streamvr.media.output.writers import targets
from streamvr.media.output.writers.targets import Target
from streamvr.node import Context, log

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_GAP_S = 1.0  # that the frames' clock has skipped, and that would make the rest of a segment's times wrong
_PROOF_S = 1.5  # of video; by then buffers have been written
_ROOM_BYTES = 32 << 10


class FileSeries:
    def __init__(
        self,
        container: Container,
        settings: OutputSettings,
        context: Context,
        listener: Listener | None,
        tags: Mapping[str, str] | None,
    ) -> None:
        self._container, self._settings, self._context = container, settings, context
        self._listener, self._tags = listener, tags
        self._bypass, self._backoff = Bypass(context.bypass_in), Backoff()
        self._began, self._has_recorded = time.time(), False
        self._retry_at: float | None = None  # while the present file can't be written
        path = settings.location.path
        self._descriptor = descriptor_of(path)
        self._is_device = os.path.exists(path) and not os.path.isfile(path) and not settings.segment_s
        self._in_place = context.live and self._descriptor is None and not self._is_device
        self._can_end = (self._in_place and container.muxer != "hls") or path == os.devnull

    def write(self, frames: Iterator[Frame]) -> None:
        if self._settings.segment_s and self._settings.sound and not self._listener:
            frames = self._bypass.in_step(frames)
        first = next(filter(can_begin, frames), None)
        while first:
            with contextlib.ExitStack() as cleanup:
                try:
                    target, recording = self._open(first, cleanup)
                except OSError as error:
                    self._suffer(error)
                    target, recording = Target(os.devnull, streaming=True), self._nowhere(first)
                first = self._fill(target, recording, first, frames)

    def _open(self, first: Frame, cleanup: contextlib.ExitStack) -> tuple[Target, Recording]:
        self._retry_at = None
        target = cleanup.enter_context(self._target(first))
        if self._context.fault:  # PyAV leaks the descriptor of a file whose header fails
            with open(target.name, "wb") as file:
                file.write(bytes(_ROOM_BYTES))
        output = target.open(self._container, self._settings.location.path, self._context.live, first)
        recording = self._recording(output, self._settings, first, target.streaming)
        if self._has_recorded and self._in_place and not (self._settings.segment_s or self._context.fault):
            log.info(
                "%s: the stream has changed, so recording goes on in %s", self._context.name, target.name
            )
        target.started = self._has_recorded = True
        return target, recording

    def _nowhere(self, first: Frame) -> Recording:
        silent = self._settings.model_copy(update={"sound": False})
        return self._recording(av.open(os.devnull, "w", "null"), silent, first, streaming=True)

    def _recording(
        self, output: object, settings: OutputSettings, first: Frame, streaming: bool
    ) -> Recording:
        return Recording(
            output,
            self._container,
            settings,
            self._context,
            self._bypass,
            first,
            origin=first.time if settings.segment_s or self._has_recorded else Fraction(0),
            streaming=streaming,
            can_end=self._can_end,
            listener=self._listener,
            tags=self._tags,
        )

    def _fill(
        self, target: Target, recording: Recording, first: Frame, frames: Iterator[Frame]
    ) -> Frame | None:
        """Returns the first frame of the next file."""
        context, last, following = self._context, first, None
        after_gap = False
        try:
            for frame in chain([first], frames):
                after_gap |= _clock_skips(last, frame)
                if frame is not first and self._ends_before(frame, first, recording, after_gap):
                    following = frame
                    break
                self._write(frame, recording)
                if context.fault and self._retry_at is None and frame.time - first.time >= _PROOF_S:
                    self._recover(target)
                last = frame
        except BaseException:
            with contextlib.suppress(av.FFmpegError, OSError):
                recording.close(complete=False)
                target.playable = True
            raise
        try:
            recording.close(complete=not (following or context.stopping.is_set()), until=following)
        except OSError as error:
            self._suffer(error)
        if context.fault and self._retry_at is None:
            self._recover(target)
        target.playable = self._retry_at is None
        target.complete = bool(following) or not context.interrupted.is_set()
        return following

    def _write(self, frame: Frame, recording: Recording) -> None:
        if self._retry_at is not None:
            recording.skip(frame)
            return
        try:
            recording.write(frame)
        except OSError as error:
            self._suffer(error)

    def _ends_before(self, frame: Frame, first: Frame, recording: Recording, after_gap: bool) -> bool:
        if not recording.takes(frame):
            return True
        segment_s = self._settings.segment_s
        if self._retry_at is not None:
            due = time.monotonic() >= self._retry_at
        elif segment_s:
            # A camera's key frame may come a moment early, and the next one is far off.
            slack = frame.span / 2 if recording.video.copying else 1e-6
            due = after_gap or frame.time - first.time >= segment_s - slack
        else:
            return False
        return due and recording.video.can_end_before(frame)

    def _suffer(self, error: OSError) -> None:
        """Raises it unless a camera's recording can resume. A place that never worked is a mistake."""
        may_pass = self._has_recorded or self._listener or error.errno in _NO_ROOM
        if not (self._in_place and may_pass):
            raise error
        fault = f"{self._settings.location.shown} can't be written: {reason(error)}"
        if not self._context.fault:
            log.warning("%s: %s; recording resumes as soon as it can", self._context.name, fault)
            self._context.count("write_faults")
        self._context.fault = fault
        self._retry_at = self._retry_at or time.monotonic() + 1 + self._backoff.next_s()

    def _recover(self, target: Target) -> None:
        log.info("%s: recording again, to %s", self._context.name, target.name)
        self._context.fault = None
        self._backoff.reset()

    def _target(self, first: Frame) -> contextlib.AbstractContextManager[Target]:
        context, segmented = self._context, bool(self._settings.segment_s)
        path = self._segment_path(first) if segmented else self._settings.location.path
        if self._descriptor is not None:
            return targets.descriptor(self._descriptor)
        if self._is_device:
            return targets.device(path)
        if self._in_place:
            ours = self._container.muxer == "hls" if self._has_recorded else context.overwrite
            return targets.in_place(path, replaces=ours and not segmented)
        return targets.when_complete(free_name(path) if segmented else path, context)

    def _segment_path(self, first: Frame) -> str:
        pattern = self._settings.location.path
        if not re.search(r"%[YmdHMSjFTs]", pattern):
            stem, suffix = os.path.splitext(pattern.replace("%", "%%"))
            pattern = f"{stem}-%Y%m%d-%H%M%S{suffix}"
        if self._context.live:
            moment = time.time() - (time.monotonic() - first.arrived if first.arrived else 0)
        else:
            moment = self._began + float(first.time)
        path = time.strftime(pattern, time.localtime(moment))
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        return path


def _clock_skips(last: Frame, frame: Frame) -> bool:
    """After a reconnection the frames' times follow on, however long the camera was away."""
    if not (frame.discontinuity and frame.arrived and last.arrived):
        return False
    return frame.arrived - last.arrived - float(frame.time - last.time) > _GAP_S
