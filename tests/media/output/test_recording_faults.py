"""One output's fault stays its own, and a camera's recording resumes."""

import contextlib
import io
import itertools
import os
import shutil
import threading
import time
from datetime import datetime
from fractions import Fraction
from types import SimpleNamespace

import pytest

from streamvr import NodeError
from streamvr.graph.spec import NodeSpec
from streamvr.media.output.writers import targets, writer
from streamvr.media.output.writing import write_frames
from streamvr.nodes.encode import Encode
from tests.live.servers import running, wait_for_frames, wait_until
from tests.media.files import pictures
from tests.media.output.support import camera
from tests.support import add_noise, real_frames

resource = pytest.importorskip("resource")


def endless():
    """Four times as fast as a camera."""
    frames = add_noise(real_frames(count=10), 6)
    for number in itertools.count():
        time.sleep(0.01)
        yield frames[number % 10].replace(time=Fraction(number, 25))


@contextlib.contextmanager
def no_room(size=100):
    """No file of this process can grow beyond a few bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def fault(run):
    return run.report().nodes["record"].fault


@pytest.mark.parametrize(("name", "more"), [("out.mp4", {}), ("%H%M%S.mkv", {"segment_s": 3600})])
def test_a_recording_resumes_when_there_is_room(tmp_path, capfd, name, more):
    graph = camera(endless()).add("record", "encode", input="camera", url=tmp_path / name, **more)
    with running(graph.add("other", "encode", input="camera", url=os.devnull)) as run:
        wait_for_frames(run, 40, "record")
        with capfd.disabled(), no_room():
            wait_until(lambda: fault(run), "the fault")
            assert "can't be written: file too large" in fault(run)
            wait_for_frames(run, 150, "other")  # in which it tries again
            assert fault(run)
        wait_until(lambda: not fault(run), "the recovery")
    assert run.result().nodes["record"].counts["write_faults"] == 1
    files = list(tmp_path.iterdir())
    assert len(files) == 2 and all(len(pictures(file)) >= 12 for file in files)


def test_segments_resume_when_their_folder_can_be_made_again(tmp_path):
    folder = tmp_path / "disk"
    graph = camera(endless()).add("record", "encode", input="camera", url=folder / "%M%S.mp4", segment_s=2)
    with running(graph) as run:
        wait_for_frames(run, 5)
        while not folder.is_file():  # the recording may make it again at any moment
            shutil.rmtree(folder, ignore_errors=True)
            with contextlib.suppress(OSError):
                folder.write_bytes(b"")
        wait_until(lambda: fault(run), "the fault")
        folder.unlink()
        wait_until(lambda: not fault(run), "the recovery")
    assert sum(len(pictures(file)) for file in folder.iterdir()) >= 25


def test_an_output_that_fails_for_good_does_not_end_the_others(tmp_path):
    graph = camera(endless()).add("record", "encode", input="camera", url=tmp_path / "a.mp4")
    graph.add("broken", "encode", input="camera", url=tmp_path / "b.mp4", options={"nonsense": 1})
    with running(graph) as run:
        wait_until(lambda: run.report().nodes["broken"].fault, "the failure")
        wait_for_frames(run, 20, "record")
    with pytest.raises(NodeError, match="has no option 'nonsense'"):
        run.result()
    assert len(pictures(tmp_path / "a.mp4")) >= 20


def test_the_last_output_that_fails_ends_the_run(tmp_path):
    graph = camera(endless())
    for name in "ab":
        graph.add(name, "encode", input="camera", url=tmp_path / f"{name}.mp4", options={"nonsense": 1})
    with pytest.raises(NodeError, match="has no option 'nonsense'"):
        graph.run()


def test_an_output_that_stalls_does_not_hold_up_another(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.y4m")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    graph = camera(endless()).add("stalled", "encode", input="camera", url=pipe)
    with running(graph.add("record", "encode", input="camera", url=tmp_path / "out.mkv")) as run:
        wait_until(lambda: run.report().nodes["stalled"].dropped, "a loss")
        wait_for_frames(run, 40, "record")
        os.close(reader)


def test_segments_are_named_by_their_first_frame_and_cut_at_a_gap(tmp_path):
    wall, now = time.time(), time.monotonic()
    ago = [600 - n / 25 for n in range(30)] + [300 - n / 25 for n in range(10)]
    frames = [
        real_frames(count=1)[0].replace(time=Fraction(n, 25), arrived=now - seconds, discontinuity=n == 30)
        for n, seconds in enumerate(ago)
    ]
    pattern = "%Y%m%d-%H%M%S%z.mp4"
    camera(frames).add("record", "encode", input="camera", url=tmp_path / pattern, segment_s=1).run()
    files = sorted(tmp_path.iterdir())
    assert [len(pictures(file)) for file in files] == [25, 5, 10]
    named = [wall - datetime.strptime(file.name, pattern).timestamp() for file in files]
    assert named == pytest.approx([600.5, 599.5, 300.5], abs=0.6)


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_a_file_that_got_no_whole_picture_is_removed(tmp_path, capfd, name):
    graph = camera(itertools.islice(endless(), 30)).add(
        "record", "encode", input="camera", url=tmp_path / name
    )
    with capfd.disabled(), no_room(1500):
        assert graph.run().nodes["record"].fault
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("call", ["write", "close"])
def test_a_disk_that_hangs_holds_up_no_player_and_is_a_fault(tmp_path, monkeypatch, call):
    works, published = threading.Event(), []

    class Disk(io.FileIO):
        def write(self, data):
            assert call != "write" or works.wait(90)
            return super().write(data)

        def close(self):
            assert call != "close" or works.wait(90)
            super().close()

    class Served(Encode):
        def run(self, context, frames):
            audience = SimpleNamespace(
                describe=lambda *_: None, publish=lambda units, _: published.extend(units)
            )
            write_frames(frames, self, context, audience=audience)

    monkeypatch.setattr(targets, "open", lambda name, mode, **_: Disk(name, mode), raising=False)
    monkeypatch.setattr(writer, "_HUNG_S", 0.3)
    monkeypatch.setattr(writer, "_QUEUE_BYTES", 100_000)
    node = Served(url=str(tmp_path / "%M%S.mp4"), segment_s=0.4, preset="ultrafast")
    graph = camera(endless())._with(NodeSpec("record", {"type": "encode", "input": "camera"}, instance=node))
    with running(graph) as run:
        wait_until(lambda: fault(run) and run.report().nodes["record"].dropped, "the fault")
        assert "takes nothing" in fault(run)
        before = len(published)
        wait_until(lambda: len(published) > before + 20, "more pictures")
        works.set()
        wait_until(lambda: not fault(run) and len(list(tmp_path.iterdir())) > 2, "the recovery")
    run.result()
    assert all(pictures(file) for file in tmp_path.iterdir())
