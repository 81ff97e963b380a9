"""A thread for each node, and the two ways to stop them."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from streamvr.errors import NodeError, StreamvrError
from streamvr.graph.plan import Plan, Step
from streamvr.graph.preview import Preview, View
from streamvr.graph.preview.tap import Tap
from streamvr.graph.queues import Aborted, FrameQueue, Network
from streamvr.graph.report import Report, Status
from streamvr.graph.snapshot import Snapshot, states_of
from streamvr.graph.stage import Stage
from streamvr.node import Context, log
from streamvr.redaction import redact

COMPILING = "compiling the filters before the source is opened; the result is cached"
_GRACE_S = 1.0  # for a node that is stuck in its own code when the run is over
_EVIDENCE_S = 0.1  # of work, before a node is called slow: a burst at the start is nobody's fault


class Running(Protocol):
    """A `Run`, or many of them in other processes."""

    def stop(self) -> None: ...
    def abort(self) -> None: ...
    def wait(self, timeout_s: float | None = None) -> bool: ...
    def report(self) -> Report: ...
    def snapshot(self) -> Snapshot: ...
    def control(self, node: str, name: str, value: float) -> None: ...
    def preview(self, view: View) -> Preview | None: ...


@dataclass(eq=False)
class _Component:
    """Connected nodes, such as one camera's. They fail together."""

    network: Network = field(default_factory=Network)
    stopping: threading.Event = field(default_factory=threading.Event)
    interrupted: threading.Event = field(default_factory=threading.Event)
    pixel_users: set[str] = field(default_factory=set)
    viewers: set[object] = field(default_factory=set)

    def abort(self) -> None:
        self.network.abort()
        self.stopping.set()


class Run:
    """A graph that has been started. Every method may be called from any thread."""

    def __init__(self, plan: Plan, overwrite: bool = False) -> None:
        self._plan = plan
        self._aborting, self._done = threading.Event(), threading.Event()
        self._components: dict[str, _Component] = {}
        self._stages: dict[str, Stage] = {}
        self._errors: list[NodeError] = []
        self._taps: dict[View, Tap] = {}
        self._tapping = threading.Lock()
        self._explained: set[FrameQueue] = set()  # the user has been told why these drop frames
        self._stopped = self._interrupted = False
        self._started, self._ended = time.monotonic(), 0.0
        for step in plan.steps:
            self._add_stage(step, overwrite)
        threading.Thread(target=self._supervise, name="streamvr-run", daemon=True).start()

    def stop(self) -> None:
        """Drain: the sources end, and every frame on its way is written."""
        self._stopped = True
        for component in self._components.values():
            component.stopping.set()

    def abort(self) -> None:
        """End at once. Frames on their way are lost."""
        self._aborting.set()
        for component in self._components.values():
            component.abort()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the run is over."""
        return self._done.wait(timeout_s)

    def result(self) -> Report:
        """Waits for the end. Raises the `NodeError` of the first node that failed."""
        self.wait()
        if self._errors:
            raise self._errors[0]
        return self.report()

    def report(self) -> Report:
        """The statistics so far."""
        nodes = {name: stage.report() for name, stage in self._stages.items()}
        return Report(
            status=self._status(),
            seconds=self._seconds(),
            frames=max(nodes[step.name].frames for step in self._plan.steps if not step.consumers),
            nodes=nodes,
            errors=[str(error) for error in self._errors],
        )

    def snapshot(self) -> Snapshot:
        """The state of every node just now. Like `control` and `preview`, it is for the monitor."""
        status, errors = self._status(), list(self._errors)
        reasons = {error.node: error.reason for error in errors}
        nodes = states_of(list(self._stages.values()), reasons, over=status != "running")
        return Snapshot(status, self._seconds(), [str(error) for error in errors], nodes)

    def control(self, node: str, name: str, value: float) -> None:
        """Set one of a node's `Context.controls`, such as a denoiser's `strength`."""
        self._stages[node].context.controls[name] = value

    def preview(self, view: View) -> Preview | None:
        """The newest picture since the last call, if any. The first call only starts the watching."""
        from streamvr.graph.preview.pictures import draw

        with self._tapping:
            if view not in self._taps or self._taps[view].closed:
                before, after = self._stages[view.before], self._stages[view.after]
                self._taps[view] = Tap(before, after, every_picture=view.size != "small")
            pair = self._taps[view].take()
        return draw(pair, view) if pair else None

    def _seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._started

    def _add_stage(self, step: Step, overwrite: bool) -> None:
        if step.name not in self._components:
            self._components |= dict.fromkeys((other.name for other in step.component()), _Component())
        component = self._components[step.name]
        context = Context(
            name=step.name,
            live=step.live,
            stopping=component.stopping,
            aborting=self._aborting,
            interrupted=component.interrupted,
            overwrite=overwrite,
            only_output=[other for other in step.component() if other.node.writes()] == [step],
            wanted=frozenset().union(*(other.node.needs() for other in step.downstream())),
            pixel_users=component.pixel_users,
            viewers=component.viewers,
        )
        if step.inputs and not step.node.in_decoder and step.node.needs_pixels():
            component.pixel_users.add(step.name)
        stage = self._stages[step.name] = Stage(step, context)
        if step.node.writes():
            self._stages[step.source.name].context.bypass_out.append(context.bypass_in)
        if step.node.in_decoder:
            self._stages[step.source.name].guest = stage
            return
        for feeder in step.inputs:
            producer = feeder.source if feeder.node.in_decoder else feeder
            stage.inputs.append(component.network.connect(producer.name, step.name, step.queue))
            self._stages[producer.name].outputs.append(stage.inputs[-1])

    def _supervise(self) -> None:
        try:
            if self._plan.live:
                self._prepare()
            if not ((self._stopped and self._plan.live) or self._aborting.is_set() or self._errors):
                self._started = time.monotonic()
                self._run_stages()
        finally:
            self._ended = time.monotonic()
            self._done.set()

    def _prepare(self) -> None:
        """Compiles before any camera is opened, on a thread that a stop need not wait for."""

        def prepare_all() -> None:
            for stage in self._stages.values():
                if stage.step.live and not self._stopped:
                    self._guarded(stage, stage.step.node.prepare, stage.context)

        thread = threading.Thread(target=prepare_all, name="streamvr-prepare", daemon=True)
        thread.start()
        announce_at = time.monotonic() + 1.5
        while thread.is_alive() and not (self._stopped or self._aborting.is_set()):
            thread.join(0.05)
            if time.monotonic() > announce_at:
                log.info(COMPILING)
                announce_at = float("inf")

    def _run_stages(self) -> None:
        threads = {
            stage: threading.Thread(target=self._work, args=(stage,), name=f"streamvr-{name}", daemon=True)
            for name, stage in self._stages.items()
            if not stage.step.node.in_decoder
        }
        for thread in threads.values():
            thread.start()
        for stage, thread in threads.items():
            # An output is left to finish even after a failure, so that what it wrote can be played.
            network = self._components[stage.step.name].network
            while not stage.outputs and thread.is_alive() and not self._aborting.is_set():
                if network.aborted and not stage.step.node.writes():
                    break
                thread.join(0.05)
        self._interrupted = any(component.interrupted.is_set() for component in self._components.values())
        for component in self._components.values():
            component.stopping.set()
        deadline = time.monotonic() + _GRACE_S
        for thread in threads.values():
            thread.join(max(0.0, deadline - time.monotonic()))

    def _work(self, stage: Stage) -> None:
        self._guarded(stage, stage.work, self._blame_slow_node)
        stage.release()
        source = self._stages[stage.step.source.name].context
        source.bypass_out = [bypass for bypass in source.bypass_out if bypass is not stage.context.bypass_in]

    def _guarded(self, stage: Stage, action: Callable[..., None], argument: object) -> None:
        try:
            action(argument)
        except Aborted:
            pass
        except BaseException as error:
            self._fail(stage.step, error)

    def _fail(self, step: Step, error: BaseException) -> None:
        reason = str(error) if isinstance(error, StreamvrError) else f"{type(error).__name__}: {error}"
        failure = NodeError(step.name, "out of memory" if isinstance(error, MemoryError) else redact(reason))
        failure.__cause__ = error
        component = self._components[step.name]
        if not component.network.aborted:
            self._errors.append(failure)
        if self._other_outputs_go_on(step):
            self._stages[step.name].context.fault = str(failure)
            log.error("%s; the other outputs go on", failure)
            return
        others = [other for other in set(self._components.values()) if other is not component]
        component.abort()
        if not step.live:
            for other in others:
                other.abort()
        elif any(not other.network.aborted for other in others):
            log.error("%s; the other sources go on", failure)

    def _other_outputs_go_on(self, failed: Step) -> bool:
        """A camera's picture can't be had again, so one output's failure stays its own."""
        if not (failed.live and failed.node.writes() and self._stages[failed.name].has_started):
            return False
        others = (self._stages[step.name] for step in failed.component() if step is not failed)
        return any(stage.step.node.writes() and not stage.has_ended for stage in others)

    def _blame_slow_node(self, queue: FrameQueue) -> None:
        if queue in self._explained:
            return
        consumer = self._stages[queue.consumer]
        steps = (consumer.step, *consumer.step.downstream())
        reports = ((step.name, self._stages[step.name].report()) for step in steps)
        name, slowest = max(reports, key=lambda each: each[1].ms_per_frame)
        if slowest.busy_s >= _EVIDENCE_S:
            self._explained.add(queue)
            consumer.context.notice(
                f"dropping frames, because '{name}' is too slow: "
                f"it takes {slowest.ms_per_frame:.0f} ms a frame"
            )

    def _status(self) -> Status:
        if not self._done.is_set():
            return "running"
        if self._errors:
            return "failed"
        if self._aborting.is_set() or self._interrupted:
            return "interrupted"
        return "stopped" if self._stopped else "finished"
