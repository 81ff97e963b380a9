"""The safeguards of shrinking in place. Most tests put a quick, plain encode in place of the shrinking."""

import errno
import os
import shutil
import threading
from fractions import Fraction

import av
import pytest

from streamvr import Graph
from streamvr.cluster import in_place
from streamvr.cluster.in_place import shrink_in_place, workshop_for
from streamvr.errors import StreamvrError
from streamvr.graph.editing import edited
from streamvr.trial.job import Outcome
from tests.cluster.processes import needs_proc
from tests.media.files import clicks, make
from tests.support import add_noise, read_video, real_frames, run_cli, write_video

LONG_AGO = (1e9, 1e9)


@pytest.fixture
def recording(tmp_path):
    def tag(output, _):
        output.metadata.update(comment="the porch", keywords="night")

    path = make(tmp_path / "a.mp4", 40, sound=[("aac", 8000)], options={"crf": "1"}, setup=tag)
    os.utime(path, LONG_AGO)
    return path


def encode_with(monkeypatch, after=lambda draft: None, decode=(), **encode):
    def restore_file(graph, run, shrink):
        (sink,) = (spec.entries for spec in graph._specs if spec.name == "encode")
        source = {**graph._specs[0].entries, **dict(decode)}
        plain = Graph().add("decode", "decode", **source).add("encode", "encode", **sink)
        report = run(edited(plain, {"encode": {"input": "decode", "crf": 35, **encode}}))
        after(sink["url"])
        return Outcome(report)

    monkeypatch.setattr(in_place, "restore_file", restore_file)


def assert_skipped(path, reason):
    before, names = path.read_bytes(), os.listdir(path.parent)
    assert reason in shrink_in_place(str(path)).skipped
    assert path.read_bytes() == before and os.listdir(path.parent) == names


def test_it_keeps_all_but_the_size_and_is_done_once(recording, monkeypatch):
    encode_with(monkeypatch)
    recording.chmod(0o440)
    workshop_for(str(recording.with_name("deleted since a kill.mp4"))).prepare()
    shrunk = shrink_in_place(str(recording))
    status = recording.stat()
    assert shrunk.skipped is None and status.st_size == shrunk.after < shrunk.before / 2
    assert (status.st_mtime, status.st_mode & 0o777) == (1e9, 0o440)
    assert len(read_video(recording)) == 40 and clicks(recording) == pytest.approx([1], abs=0.02)
    with av.open(str(recording)) as file:
        assert file.metadata["comment"] == "the porch" and "night" in file.metadata["keywords"]
    assert os.listdir(recording.parent) == ["a.mp4"]
    assert_skipped(recording, "already shrunk")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"decode": {"end_s": 1.55}}, "frames"),
        ({"sound": False}, "a sound track"),
        ({"crf": 0}, "less than a tenth"),
    ],
)
def test_a_result_that_is_not_good_enough_replaces_nothing(recording, monkeypatch, fault, reason):
    encode_with(monkeypatch, **fault)
    assert_skipped(recording, reason)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
@pytest.mark.parametrize("damage", ["cut", "overwritten"])
def test_damage_is_left_as_it_is(tmp_path, name, damage):
    options = {"movflags": "faststart"} if name == "a.mp4" else {}
    path = make(tmp_path / name, 75, setup=lambda output, _: output.container_options.update(options))
    data = path.read_bytes()
    middle = len(data) * 2 // 3
    path.write_bytes(data[:middle] + (b"\xff" * 400 + data[middle + 400 :]) * (damage == "overwritten"))
    os.utime(path, LONG_AGO)
    assert_skipped(path, "damaged")


@pytest.mark.parametrize("name", ["a.mov", "a.mkv", "a.ts", "a.avi"])
def test_each_container_holds_the_mark(tmp_path, monkeypatch, name):
    encode_with(monkeypatch)
    os.utime(path := make(tmp_path / name, 30, size=(176, 144), options={"crf": "1", "bf": "0"}), LONG_AGO)
    assert shrink_in_place(str(path)).skipped is None
    assert_skipped(path, "already shrunk")


def test_links_are_not_followed(recording):
    (link := recording.with_name("b.mp4")).symlink_to(recording)
    assert_skipped(link, "a link")
    recording.with_name("c.mp4").hardlink_to(recording)
    assert_skipped(recording, "a second name")


@needs_proc
def test_a_file_that_is_open_for_writing_is_skipped(recording):
    with recording.open("ab"):
        assert_skipped(recording, "still being written")


def test_a_file_that_changes_or_goes_meanwhile_is_left_so(recording, monkeypatch):
    encode_with(monkeypatch, after=lambda _: os.utime(recording, (2e8, 2e8)))
    assert_skipped(recording, "still being written")
    encode_with(monkeypatch, after=lambda _: recording.unlink())
    assert "deleted" in shrink_in_place(str(recording)).skipped
    assert os.listdir(recording.parent) == []


def test_a_stop_or_a_fault_leaves_the_old_file(recording, monkeypatch):
    def fill_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, stop = recording.read_bytes(), threading.Event()
    for after in (fill_disk, lambda draft: os.truncate(draft, 3000), lambda _: stop.set()):
        encode_with(monkeypatch, after=after)
        with pytest.raises((OSError, StreamvrError)):
            shrink_in_place(str(recording), stop)
        assert recording.read_bytes() == before and os.listdir(recording.parent) == ["a.mp4"]


def test_the_command_shrinks_a_folder_and_gives_the_total(tmp_path):
    still = [real_frames()[0].replace(time=Fraction(index, 25)) for index in range(50)]
    idle = write_video(tmp_path / "idle.mp4", add_noise(still, 3), crf=18, options={"g": "10"})
    size = idle.stat().st_size
    os.truncate(broken := shutil.copy(idle, tmp_path / "broken.mp4"), size // 2)
    for path in (idle, broken):
        os.utime(path, LONG_AGO)
    done = run_cli("batch", "restore", tmp_path, "--shrink", "--in-place")
    assert done.returncode == 0 and "2 files: 1 done, 1 skipped" in done.stderr
    assert "1 of 2 files" in done.stderr and " saved: " in done.stderr.splitlines()[-1]
    assert idle.stat().st_size < size / 2 and len(read_video(idle)) == 50
