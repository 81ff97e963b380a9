"""What follows from a graph's shape: what is live, each queue, the delay and the memory."""

from collections import Counter
from dataclasses import dataclass, field

from streamvr.graph.checks import CheckedNode
from streamvr.node import Node
from streamvr.nodes.encode import Encode
from streamvr.options import Queueing


@dataclass(eq=False)
class Step:
    name: str
    type: str
    node: Node
    inputs: list["Step"]
    queue: Queueing
    live: bool
    delay: int  # frames, from the source to this node's output
    consumers: list["Step"] = field(default_factory=list)

    @property
    def source(self) -> "Step":
        """Where its sound comes from: the source at the head of its first inputs."""
        step = self
        while step.inputs:
            step = step.inputs[0]
        return step

    @property
    def guest(self) -> "Step | None":
        """The node that runs inside this decoder."""
        return next((step for step in self.consumers if step.node.in_decoder), None)

    def downstream(self) -> list["Step"]:
        return self._reach(upstream=False)[1:]

    def component(self) -> list["Step"]:
        """Every step that is connected to it."""
        return self._reach(upstream=True)

    def _reach(self, upstream: bool) -> list["Step"]:
        found, seen = [self], {self}
        for step in found:
            for other in step.consumers + step.inputs if upstream else step.consumers:
                if other not in seen:
                    seen.add(other)
                    found.append(other)
        return found


@dataclass(frozen=True)
class Plan:
    steps: list[Step]  # each after its inputs

    @property
    def live(self) -> bool:
        return any(step.live for step in self.steps)

    @property
    def delay(self) -> int:
        return max(step.delay for step in self.steps)

    @property
    def frames_held(self) -> float:
        """The memory that the nodes and full queues need, in frames."""
        return sum(step.node.memory(step.live) + step.queue.size * len(step.inputs) for step in self.steps)


def make_plan(nodes: list[CheckedNode]) -> Plan:
    steps: dict[str, Step] = {}
    readers = Counter(name for checked in nodes if checked.node.writes() for name in checked.inputs)
    for checked in nodes:
        inputs = [steps[name] for name in checked.inputs]
        live = checked.node.is_live() or any(step.live for step in inputs)
        queue = checked.node.queueing(live)
        # A camera can't be made to wait, so it is right behind it that frames are dropped.
        if queue.when_full == "block" and any(_is_camera(step) for step in inputs):
            queue = queue.model_copy(update={"when_full": "drop_late"})
        # An output that stalls, as a full pipe does, must not hold up another.
        elif (
            queue.when_full == "block"
            and live
            and checked.node.writes()
            and any(readers[s.name] > 1 for s in inputs)
        ):
            queue = Queueing(size=32, when_full="drop_oldest")
        delay = checked.node.delay(live) + max((step.delay for step in inputs), default=0)
        step = Step(
            checked.name,
            checked.type,
            _placed(checked.node, inputs),
            inputs,
            queue.model_copy(update=checked.queue),
            live,
            delay,
        )
        for feeder in inputs:
            feeder.consumers.append(step)
        steps[step.name] = step
    return Plan(list(steps.values()))


def _placed(node: Node, inputs: list[Step]) -> Node:
    """An encoder copies or not by what comes before it."""
    if not isinstance(node, Encode):
        return node
    upstream = list(inputs)
    for step in upstream:
        upstream += [other for other in step.inputs if other not in upstream]
    return node.after([step.node for step in upstream])


def _is_camera(step: Step) -> bool:
    return step.live and (not step.inputs or step.node.in_decoder)
