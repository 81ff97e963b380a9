import os
import time

import pytest

from streamvr.serve.retention import Retention, Shelf
from streamvr.serve.segments import MARK

KB = 1e-6  # in GB


def segment(folder, days_old, name=None, mark=MARK):
    path = folder / (name or f"202601{30 - round(days_old):02}-120000+0100.mp4")
    folder.mkdir(exist_ok=True)
    path.write_bytes(mark.encode().ljust(1000))
    os.utime(path, (time.time() - 86_400 * days_old,) * 2)
    return path


def left(paths):
    return [path.exists() for path in paths]


def test_nothing_is_deleted_without_a_limit(tmp_path):
    old = segment(tmp_path, 20)
    Retention([Shelf(tmp_path)], None).sweep()
    assert old.exists()


def test_the_age_limit_is_each_cameras_own(tmp_path):
    door, yard = ([segment(tmp_path / name, days) for days in (9, 5, 1)] for name in ("door", "yard"))
    Retention([Shelf(tmp_path / "door", keep_days=3), Shelf(tmp_path / "yard", keep_days=7)], None).sweep()
    assert left(door + yard) == [False, False, True, False, True, True]


def test_size_limits_take_the_oldest_of_one_camera_and_then_of_all(tmp_path):
    door = [segment(tmp_path / "door", days) for days in (9, 7, 1)]
    yard = [segment(tmp_path / "yard", days) for days in (8, 3, 2)]
    Retention([Shelf(tmp_path / "door"), Shelf(tmp_path / "yard", keep_gb=1.5 * KB)], 3.5 * KB).sweep()
    assert left(door + yard) == [False, True, True, False, False, True]


@pytest.mark.parametrize("limit", [{"keep_days": 1e-9}, {"keep_gb": 1e-9}])
def test_only_our_own_finished_segments_are_deleted(tmp_path, limit):
    folder = tmp_path / "door"
    retention = Retention([Shelf(folder, **limit), Shelf(tmp_path / "gone", **limit)], None)
    ours = [segment(folder, 9), segment(folder, 9, "20260101-120000-0500-2.mp4")]
    others = [
        segment(folder, 8, mark="from another recorder"),
        segment(folder, 7, name="burglar.mp4"),
        segment(folder / "saved", 6),
        segment(tmp_path / "no-longer-served", 5),
        segment(folder, -0.001),  # it is being written
        link := folder / "20250101-120000+0000.mp4",
    ]
    link.symlink_to(others[2])
    retention.sweep()
    assert not any(left(ours)) and all(left(others))


def test_after_the_clock_is_set_back_the_older_footage_still_goes_first(tmp_path, monkeypatch):
    inherited = segment(tmp_path, -1)
    retention = Retention([Shelf(tmp_path, keep_days=2)], 2.5 * KB)
    recorded, real = [], time.time
    for number, days_back in enumerate((0, 400, 400)):
        monkeypatch.setattr(time, "time", lambda back=days_back: real() - 86_400 * back)
        recorded.append(segment(tmp_path, 0, f"2026020{number}-120000+0100.mp4"))
        retention.sweep()
    monkeypatch.undo()  # and when it is put right, what was recorded meanwhile is not taken for old
    retention.sweep()
    assert left([inherited, *recorded]) == [False, False, True, True]


def test_a_sweep_looks_at_few_files_and_sees_one_that_was_shrunk(tmp_path, monkeypatch):
    paths = [segment(tmp_path, 5 - n / 1000, f"20260101-120000+0100-{n}.mp4") for n in range(500)]
    retention = Retention([Shelf(tmp_path)], 500.5 * KB)
    retention.sweep()
    for path in paths[-2:]:
        smaller, status = tmp_path / "draft", path.stat()
        smaller.write_bytes(MARK.encode())
        os.utime(smaller, ns=(status.st_atime_ns, status.st_mtime_ns))
        smaller.replace(path)
    paths.append(segment(tmp_path, 0))
    looked, lstat = [], os.lstat
    monkeypatch.setattr(os, "lstat", lambda path: looked.append(path) or lstat(path))
    retention.sweep()
    assert len(looked) < 60 and all(left(paths))


def test_the_mark_is_found_behind_a_long_index(tmp_path):
    def box(kind, content):
        return (8 + len(content)).to_bytes(4) + kind + content

    path = segment(tmp_path, 9)
    index = box(b"moov", box(b"trak", bytes(100_000)) + box(b"udta", MARK.encode()))
    path.write_bytes(box(b"ftyp", b"isom") + box(b"mdat", bytes(9)) + index)
    os.utime(path, (1e9, 1e9))
    Retention([Shelf(tmp_path, keep_days=1)], None).sweep()
    assert not path.exists()


def test_originals_count_towards_the_limits_but_are_not_offered_for_shrinking(tmp_path):
    restored, originals = ([segment(tmp_path / name, days) for days in (9, 2)] for name in "ab")
    retention = Retention([Shelf(tmp_path / "a", keep_gb=2.5 * KB, originals=tmp_path / "b")], None)
    retention.sweep()
    retention.sweep()
    assert left(restored + originals) == [False, True, False, True]
    assert [each.path for each in retention.recordings()] == [str(restored[1])]
