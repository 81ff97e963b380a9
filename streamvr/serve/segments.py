"""The segments in one folder. A file counts only if both its name and a tag inside it are ours."""

import contextlib
import os
import re
import stat
import time
from collections import deque
from pathlib import Path
from typing import BinaryIO, NamedTuple

MARK = "streamvr serve segment, version 1"
SEGMENT_NAME = "%Y%m%d-%H%M%S%z.mp4"  # the offset keeps the hour that repeats in autumn apart
_NAME = re.compile(r"\d{8}-\d{6}[+-]\d{4}(-\d+)?\.mp4")
_HEAD_BYTES, _MOST_BOXES = 1 << 16, 64
_RECENT_S = 600  # a file server's clock may be this far behind
_REVISITED = 50  # old files in each refresh, in turn, for changes that a listing does not show


class Segment(NamedTuple):
    """They sort from the oldest to the newest: what this run wrote comes last, whatever the clock did."""

    grew_at: float  # on the monotonic clock; 0 unless this run saw it being written
    modified: float
    size: int
    path: str

    @property
    def age_s(self) -> float:
        return time.monotonic() - self.grew_at if self.grew_at else time.time() - self.modified


class Folder:
    """Make it before anything records there. It looks only at the files that are new or may have changed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._inherited = set(self._list())
        self._listing: dict[str, int] = {}
        self._files: dict[str, Segment] = {}  # all that have a segment's name
        self._marked: dict[str, Segment] = {}
        self._writing: set[str] = set()
        self._round: deque[str] = deque()

    def segments(self) -> list[Segment]:
        return list(self._marked.values())

    def refresh(self) -> set[Segment]:
        """Returns the segments that may be open: those that were the last to be seen growing."""
        before, now = self._listing, time.monotonic()
        self._listing = self._list()
        for name in before.keys() - self._listing.keys():
            self._forget(name)
        self._round = self._round or deque(self._files)
        revisited = {self._round.popleft() for _ in range(min(_REVISITED, len(self._round)))}
        changed = {name for name, _ in self._listing.items() - before.items()}
        for name in filter(_NAME.fullmatch, changed | self._writing | revisited):
            self._look_at(name, now)
        marked = [self._marked[name] for name in self._writing & self._marked.keys()]
        last = max((segment.grew_at for segment in marked), default=now)
        since = min(last, now - _RECENT_S)
        self._writing = {name for name in self._writing if self._files[name].grew_at >= since}
        return {segment for segment in marked if segment.grew_at == last}

    def is_as_known(self, segment: Segment) -> bool:
        """To be asked just before it is deleted."""
        name = os.path.basename(segment.path)
        self._look_at(name, time.monotonic())
        return self._marked.get(name) == segment

    def _list(self) -> dict[str, int]:
        """Each name with a number that changes when another file takes it. It comes with the listing."""
        with contextlib.suppress(OSError), os.scandir(self._path) as entries:
            return {each.name: each.stat().st_size if os.name == "nt" else each.inode() for each in entries}
        return {}  # a folder that is gone is the recorder's to report

    def _look_at(self, name: str, now: float) -> None:
        path, known = os.path.join(self._path, name), self._files.get(name)
        try:
            status = os.lstat(path)
            if known and (known.modified, known.size) == (status.st_mtime, status.st_size):
                return
            is_marked = stat.S_ISREG(status.st_mode) and _is_marked(path)
        except OSError:
            self._forget(name)
            self._listing.pop(name, None)  # so that it is tried again
            return
        is_recent = status.st_mtime > time.time() - _RECENT_S
        if known and status.st_size <= known.size and status.st_mtime == known.modified:  # it was shrunk
            grew_at = known.grew_at
        elif known:
            grew_at = now if is_recent or status.st_size > known.size else 0
        else:
            grew_at = now if is_recent and name not in self._inherited else 0
        self._forget(name)
        self._files[name] = Segment(grew_at, status.st_mtime, status.st_size, path)
        if is_marked:
            self._marked[name] = self._files[name]
        if grew_at:
            self._writing.add(name)

    def _forget(self, name: str) -> None:
        self._files.pop(name, None)
        self._marked.pop(name, None)
        self._writing.discard(name)


def _is_marked(path: str) -> bool:
    """The tags are at the head of a segment as it was recorded, and behind the index once it is shrunk."""
    with open(path, "rb") as file:
        if MARK.encode() in file.read(_HEAD_BYTES):
            return True
        file.seek(0)
        return _enter(file, b"moov") and _enter(file, b"udta") and MARK.encode() in file.read(_HEAD_BYTES)


def _enter(file: BinaryIO, kind: bytes) -> bool:
    """Moves to the contents of the next MP4 box of this kind."""
    for _ in range(_MOST_BOXES):
        start, head = file.tell(), file.read(8)
        size = int.from_bytes(file.read(8) if head[:4] == b"\0\0\0\1" else head[:4])
        if head[4:] == kind:
            return True
        if not 8 <= size < 1 << 48:
            return False
        file.seek(start + size)
    return False
