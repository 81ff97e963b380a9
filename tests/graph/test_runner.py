import itertools
import threading
import time
from collections import deque
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamvr
from streamvr import Frame, Graph, GraphError, Node, NodeError, UsageError, limits
from streamvr.graph import registry

PIXELS = (np.zeros((2, 2), np.uint8),)


def numbered(count=None):
    return (Frame(PIXELS, time=Fraction(index)) for index in itertools.islice(itertools.count(), count))


@streamvr.register("test-step")
class Step(Node):
    """Joins its inputs frame by frame, and misbehaves as told. It does not declare its delay."""

    max_inputs: ClassVar[int] = 3
    holds: int = 0
    sleep_s: float = 0
    ends_after: int | None = None
    fails_after: int | None = None
    seen: Any = None

    def run(self, context, *inputs):
        held = deque()
        for index, frames in enumerate(itertools.islice(zip(*inputs, strict=False), self.ends_after)):
            if index == self.fails_after:
                raise ValueError("as told")
            if self.seen is not None:
                self.seen.append(frames)
            time.sleep(self.sleep_s)
            held.append(frames[0])
            if len(held) > self.holds:
                yield held.popleft()
        yield from held


@streamvr.register("test-camera")
class Camera(Node):
    min_inputs: ClassVar[int] = 0
    max_inputs: ClassVar[int] = 0
    count: int | None = None

    def is_live(self):
        return True

    def run(self, context):
        for frame in numbered(self.count):
            time.sleep(0.002)
            yield frame.replace(arrived=time.monotonic() - 0.49)


def threads():
    return {
        thread for thread in threading.enumerate() if "pool" not in thread.name and "streamvr" in thread.name
    }


def wait_until(condition):
    while not condition():
        time.sleep(0.01)


@st.composite
def shapes(draw):
    rarely = st.one_of(st.none(), st.none(), st.none(), st.none(), st.integers(0, 30))
    return [
        {
            "input": draw(st.lists(st.integers(0, index), min_size=1, max_size=3)),
            "holds": draw(st.sampled_from([0, 0, 1, 5, 16])),
            "sleep_s": draw(st.sampled_from([0, 0, 0.0003])),
            "ends_after": draw(rarely),
            "fails_after": draw(rarely) if index % 3 == 2 else None,
            "queue": {"size": draw(st.sampled_from([1, 1, 2, 8]))},
        }
        for index in range(draw(st.integers(1, 7)))
    ]


@settings(max_examples=120)
@given(shapes(), st.integers(1, 40))
def test_random_graphs_neither_deadlock_nor_leak_nor_lose_a_frame(shape, count):
    before = threads()
    graph, lengths, seen = Graph().feed("0", numbered(count)), [count], []
    for index, options in enumerate(shape, start=1):
        seen.append([])
        graph.add(str(index), "test-step", **options, seen=seen[-1])
        ends = [] if options["ends_after"] is None else [options["ends_after"]]
        lengths.append(min([lengths[each] for each in options["input"]] + ends))
    run = graph.start()
    assert run.wait(60), "deadlock"
    report = run.report()
    leaves = set(range(1, len(shape) + 1)) - {each for options in shape for each in options["input"]}
    for index, frames in enumerate(seen, start=1):
        assert [{frame.time for frame in joined} for joined in frames] == [{n} for n in range(len(frames))]
        if index in leaves and not report.errors:
            assert len(frames) == lengths[index]
    for error in report.errors:
        failing = int(error.partition(":")[0])
        assert shape[failing - 1]["fails_after"] < lengths[failing]
    for thread in threads() - before:
        thread.join(10)
    assert threads() <= before


def test_a_file_source_waits_for_a_slow_node():
    made, lead = [], []
    source = (made.append(frame) or frame for frame in numbered(30))
    graph = Graph().feed("a", source).add("b", "test-step", input="a", queue={"size": 2})
    for index, _ in enumerate(graph.frames("b")):
        time.sleep(0.005)
        lead.append(len(made) - index)
    assert len(lead) == 30
    assert max(lead) <= 16  # the two queues, and a frame in each hand


@pytest.mark.parametrize("policy", ["drop_oldest", "drop_newest", None])
def test_a_full_queue_drops_counts_marks_and_blames(policy):
    seen, queue = [], {"size": 1} | ({"when_full": policy} if policy else {})
    graph = (
        Graph().add("camera", "test-camera", count=150).add("quick", "test-step", input="camera", queue=queue)
    )
    report = graph.add("slow", "test-step", input="quick", sleep_s=0.04, seen=seen, queue={"size": 1}).run()
    times = [frames[0].time for frames in seen]
    assert report.nodes["quick"].dropped == 150 - len(times) > 0
    assert [frames[0].discontinuity for frames in seen[1:]] == [
        b - a > 1 for a, b in itertools.pairwise(times)
    ]
    assert policy == "drop_newest" or times[-1] == 149
    assert "'slow' is too slow" in report.nodes["quick"].notices[0]


def test_stop_drains_and_abort_does_not():
    for stop, status in (("stop", "stopped"), ("abort", "interrupted")):
        seen = []
        graph = Graph().feed("a", numbered()).add("b", "test-step", input="a", holds=10)
        run = graph.add("c", "test-step", input="b", seen=seen).start()
        wait_until(lambda: len(seen) > 5)  # noqa: B023
        getattr(run, stop)()
        report = run.result()
        assert report.status == status
        assert (len(seen) == report.nodes["a"].frames) == (stop == "stop")


def test_a_failing_node_is_named_and_keeps_its_cause():
    with pytest.raises(NodeError, match="bad: ValueError: as told") as error:
        Graph().feed("a", numbered()).add("bad", "test-step", input="a", fails_after=3).run()
    assert error.value.node == "bad" and isinstance(error.value.__cause__, ValueError)


def test_one_failing_camera_does_not_stop_another():
    seen = []
    graph = Graph().add("one", "test-camera").add("bad", "test-step", input="one", fails_after=1)
    run = graph.add("two", "test-camera").add("good", "test-step", input="two", seen=seen).start()
    wait_until(lambda: run.report().errors)
    count = len(seen)
    wait_until(lambda: len(seen) > count + 20)
    run.stop()
    with pytest.raises(NodeError, match="bad"):
        run.result()


def test_a_queue_refuses_to_grow_beyond_its_memory_limit(monkeypatch):
    monkeypatch.setattr(limits, "QUEUE_BYTES", 40)
    graph = Graph().feed("a", numbered(100)).add("b", "test-step", input="a", holds=50)
    with pytest.raises(NodeError, match="to wait for the other branch"):
        graph.add("c", "test-step", input=["a", "b"]).run()


def test_leaving_the_loop_ends_the_run():
    before = threads()
    for _ in Graph().feed("a", numbered()).frames("a"):
        break
    for thread in threads() - before:
        thread.join(10)
    assert threads() <= before


def test_arrays_are_fed_and_may_be_reused():
    def arrays():
        buffer = np.zeros((4, 4), np.uint8)
        for value in range(5):
            buffer[:] = value
            yield buffer

    frames = list(Graph().feed("a", arrays(), rate=50).frames("a"))
    assert [(frame.luma[0, 0], frame.time) for frame in frames] == [(n, Fraction(n, 50)) for n in range(5)]
    with pytest.raises(ValueError, match="read-only"):
        frames[0].luma[0, 0] = 1
    with pytest.raises(NodeError, match="one or three 2-D planes"):
        list(Graph().feed("a", [(np.zeros((4, 4), np.uint8),) * 2]).frames("a"))


def test_a_plug_in_is_found_through_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "doubler.py").write_text(
        "import streamvr\n"
        "class Twice(streamvr.Node):\n"
        "    def run(self, context, frames):\n"
        "        return (frame for frame in frames for _ in range(2))\n"
    )
    (info := tmp_path / "doubler-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: doubler\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[streamvr.nodes]\ntwice = doubler:Twice\nbroken = doubler:Gone\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry._plug_ins.cache_clear()
    try:
        assert len(list(Graph().feed("a", numbered(3)).add("b", "twice", input="a").frames("b"))) == 6
        with pytest.raises(GraphError, match="can't be loaded"):
            Graph().add("b", "broken").validate()
    finally:
        registry._plug_ins.cache_clear()


def test_only_nodes_can_be_registered():
    with pytest.raises(UsageError, match=r"subclass of streamvr\.Node"):
        streamvr.register("thing")(dict)


def test_every_public_name_exists():
    assert all(getattr(streamvr, name) for name in streamvr.__all__)
