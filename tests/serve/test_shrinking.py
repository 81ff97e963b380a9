import contextlib
import os
from fractions import Fraction

from streamvr.cluster.local import TaskWorker
from streamvr.serve.retention import Retention, Shelf
from streamvr.serve.segments import MARK
from streamvr.serve.shrinking import Shrinker
from tests.live.servers import wait_until
from tests.support import add_noise, read_video, real_frames, write_video


def test_an_older_segment_is_shrunk_and_can_still_be_deleted(tmp_path, monkeypatch):
    # On a busy machine a worker that gives way would never finish.
    gave_way = []
    monkeypatch.setattr(TaskWorker, "give_way", lambda worker: gave_way.append(worker))
    scene = real_frames(count=1, size=(96, 64))[0]
    frames = add_noise([scene.replace(time=Fraction(n, 25)) for n in range(50)], 6)
    old, young, original = (
        tmp_path / folder / f"2026010{day}-120000+0100.mp4" for folder, day in ("a1", "a2", "b1")
    )
    for path in old, young, original:
        path.parent.mkdir(exist_ok=True)
    content = write_video(old, frames, crf=14, tags={"comment": MARK}).read_bytes()
    for path in young, original:
        path.write_bytes(content)
    for path in old, original:
        os.utime(path, (1e9, 1e9))
    retention = Retention([Shelf(old.parent, originals=original.parent)], None, lists_all=True)
    retention.sweep()
    with contextlib.closing(Shrinker(retention, after_days=1, every_s=0.1)):
        wait_until(lambda: old.stat().st_size < len(content), "a smaller file")
        wait_until(lambda: len(os.listdir(old.parent)) == 2, "the end of the work")
    assert gave_way and len(read_video(old)) == 50
    assert young.read_bytes() == original.read_bytes() == content
    retention.look_after([Shelf(old.parent, keep_days=1)])
    retention.sweep()
    assert os.listdir(old.parent) == [young.name]
