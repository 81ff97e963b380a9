"""One node at work: its queues, its context and its statistics."""

import contextlib
import time
from collections.abc import Callable, Generator, Iterable
from typing import Any

from streamvr.errors import StreamvrError
from streamvr.frame import Frame
from streamvr.graph.plan import Step
from streamvr.graph.queues import FrameQueue
from streamvr.graph.report import NodeReport, percentiles
from streamvr.node import Context, VideoBypass
from streamvr.redaction import redact


class Stage:
    def __init__(self, step: Step, context: Context) -> None:
        self.step, self.context = step, context
        if step.node.needs() & {"original", "follow_input"}:
            context.bypass_in = VideoBypass()
        self.inputs: list[FrameQueue] = []
        self.outputs: list[FrameQueue] = []
        self.guest: Stage | None = None
        self._watchers: tuple[Callable[[Frame], None], ...] = ()  # replaced whole: the node's thread reads it
        self._frames = 0
        self._started: float | None = None
        self._ended: float | None = None

    def work(self, on_drop: Callable[[FrameQueue], None]) -> None:
        """Runs the generator until it ends, or until nobody wants its frames."""
        self._started = time.monotonic()
        try:
            with contextlib.ExitStack() as cleanup:
                frames = _closing(cleanup, self.step.node.run(self.context, *self.inputs))
                if self.guest:
                    frames = _closing(cleanup, self.guest.step.node.run(self.guest.context, frames))
                for frame in frames:
                    self._deliver(frame, on_drop)
                    unwanted = self.outputs and all(queue.cancelled for queue in self.outputs)
                    if unwanted or self._must_be_stopped():
                        break
        finally:
            self._ended = time.monotonic()

    @property
    def running(self) -> bool:
        return self.has_started and not self.has_ended

    @property
    def has_started(self) -> bool:
        return self._started is not None

    @property
    def has_ended(self) -> bool:
        return self._ended is not None

    def watch(self, watcher: Callable[[Frame], None], *, every_picture: bool = True) -> None:
        """Shows each frame that the node gives out to `watcher`, on the node's thread.

        Without `every_picture`, a camera that is copied has only its key frames decoded.
        """
        self._watchers += (watcher,)
        if every_picture:
            self.context.viewers.add(watcher)

    def unwatch(self, watcher: Callable[[Frame], None]) -> None:
        self._watchers = tuple(other for other in self._watchers if other != watcher)
        self.context.viewers.discard(watcher)

    def release(self) -> None:
        for queue in self.outputs:
            queue.close()
        for queue in self.inputs:
            queue.cancel()

    def report(self) -> NodeReport:
        context, counts = self.context, dict(self.context.counts)
        return NodeReport(
            type=self.step.type,
            inputs=[step.name for step in self.step.inputs],
            live=self.step.live,
            frames=self._frames or max((queue.taken for queue in self.inputs), default=0),
            expected_frames=context.expected_frames,
            busy_s=self._busy_s(),
            queued=sum(len(queue.frames) for queue in self.inputs),
            queue_size=sum(queue.size for queue in self.inputs),
            dropped=counts.pop("dropped", 0) + sum(queue.dropped for queue in self.inputs),
            connected=context.connected,
            delay_ms=percentiles(context.delays_ms),
            counts=counts,
            findings=dict(context.findings),
            notices=list(context.notices),
            fault=context.fault and redact(context.fault),
        )

    def _deliver(self, frame: Frame, on_drop: Callable[[FrameQueue], None]) -> None:
        if not isinstance(frame, Frame):
            raise StreamvrError(f"a node must yield streamvr.Frame objects, not {type(frame).__name__}")
        for stage in filter(None, (self, self.guest)):
            stage._frames += 1
            for watcher in stage._watchers:
                watcher(frame)
        for queue in self.outputs:
            dropped = queue.dropped
            queue.put(frame)
            if queue.dropped > dropped:
                on_drop(queue)

    def _must_be_stopped(self) -> bool:
        """A decoder ends by itself, once it has given out the frames that it holds."""
        return not self.inputs and self.step.type != "decode" and self.context.stopping.is_set()

    def _busy_s(self) -> float:
        if self._started is None:
            return 0.0
        waited = sum(queue.waited_s(self.step.name) for queue in self.inputs + self.outputs)
        return max(0.0, (self._ended or time.monotonic()) - self._started - waited - self.context.idle_s)


def _closing(cleanup: contextlib.ExitStack, frames: Iterable[Any] | None) -> Iterable[Any]:
    if isinstance(frames, Generator) or hasattr(frames, "close"):
        cleanup.callback(frames.close)  # type: ignore[union-attr]
    return () if frames is None else frames
