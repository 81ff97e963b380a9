"""A program that reads a node's frames: slowly, or while the outputs are written."""

import threading
from itertools import cycle
from typing import Any, ClassVar

import pytest

from streamvr import Graph, Node, UsageError
from streamvr.graph.spec import NodeSpec
from tests.support import read_video, real_frames


class Camera(Node):
    """Live, and sends its next frame once the last has been seen at the far end."""

    min_inputs: ClassVar[int] = 0
    max_inputs: ClassVar[int] = 0
    seen: Any

    def is_live(self):
        return True

    def run(self, context):
        for index, frame in enumerate(cycle(real_frames(count=4, size=(32, 32)))):
            yield frame.replace(time=index / 25)
            self.seen.acquire(timeout=5)


class Counter(Node):
    seen: Any
    sixty: Any

    def run(self, context, frames):
        for count, frame in enumerate(frames, 1):
            yield frame.replace(figures={"count": count})
            self.seen.release()
            if count == 60:
                self.sixty.set()


def watched():
    seen, sixty = threading.Semaphore(0), threading.Event()
    graph = Graph()._with(NodeSpec("camera", {"type": "camera"}, instance=Camera(seen=seen)))
    counter = NodeSpec(
        "count", {"type": "count", "input": "camera"}, instance=Counter(seen=seen, sixty=sixty)
    )
    return graph._with(counter), sixty


def test_a_slow_reader_gets_a_new_frame_and_the_filters_see_every_one():
    graph, sixty = watched()
    frames = graph.frames("count", latest=True)
    next(frames)
    assert sixty.wait(60)
    frame = next(frames)
    frames.close()
    assert frame.discontinuity and frame.figures["count"] == frame.time * 25 + 1 > 50


def test_the_last_frame_reaches_a_reader_of_the_latest():
    frames = real_frames(count=20)
    assert list(Graph().feed("mine", frames).frames("mine", latest=True))[-1].time == frames[-1].time


def test_outputs_are_written_only_on_request(tmp_path):
    path = tmp_path / "out.y4m"
    graph = Graph().feed("mine", real_frames(count=12)).add("out", "encode", input="mine", url=path)
    assert len(list(graph.frames("mine"))) == 12 and not path.exists()
    assert len(list(graph.frames("mine", outputs=True))) == len(read_video(path)) == 12
    with pytest.raises(UsageError, match="already exists"):
        graph.frames("mine", outputs=True)
    assert len(list(graph.frames("mine", outputs=True, overwrite=True))) == 12


def test_a_stalled_reader_does_not_hold_up_a_recording_and_leaving_finishes_it(tmp_path):
    graph, sixty = watched()
    graph.add("out", "encode", input="count", url=tmp_path / "out.y4m")
    for _ in graph.frames("count", outputs=True):
        assert sixty.wait(60)
        break
    assert len(read_video(tmp_path / "out.y4m")) >= 60
