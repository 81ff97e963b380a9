"""Shrinking a file in place. Whatever happens, its name holds either the old file or a proven new one."""

import contextlib
import glob
import os
import shutil
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamvr.cluster.jobs import run_to_end
from streamvr.cluster.workshop import Workshop
from streamvr.errors import MediaError, StreamvrError
from streamvr.graph.editing import edited, plan_of
from streamvr.graph.graph import Graph
from streamvr.media.base.location import Location
from streamvr.media.input.boxes import truncation, unread_boxes
from streamvr.media.input.inventory import tags_of, take_inventory, what_is_lost
from streamvr.media.output.containers import container_for
from streamvr.trial.job import restore_file

MARK = "streamvr shrunk, version 1"
# The tag for the mark, where a container holds no keywords.
_TAGS = {"mov": "comment", "avi": "comment", "mpegts": "service_provider"}
_HEAD_BYTES = 4096
_ENDINGS = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ts", ".mts", ".m2ts", ".avi", ".flv", ".nut")
_QUIET_S = 10  # a writer on another machine shows only by what it writes
_LARGEST = 0.9  # of the old size; a smaller saving is not worth a generation


@dataclass(frozen=True)
class Shrunk:
    before: int  # bytes
    after: int
    skipped: str | None = None  # why the file was left as it is


class _Skip(Exception):
    pass


def shrink_in_place(
    path: str,
    stop: threading.Event | None = None,
    graph: Graph | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Shrunk:
    """`graph` is this file's `restore` graph, if it has settings. `stop` ends the work with an error."""
    path, stop = os.path.abspath(path), stop or threading.Event()
    status, workshop = os.lstat(path), workshop_for(path)
    workshop.clear_orphans()

    def heed_stop(share: float | None = None) -> None:
        if stop.is_set():
            raise StreamvrError("stopped")
        if share is not None:
            on_progress(share)

    try:
        _check_kind(path, status)
        stop.wait(min(status.st_mtime + _QUIET_S - time.time(), _QUIET_S))
        _check_unchanged(path, status)
        try:
            if is_shrunk(path):
                raise _Skip("it is already shrunk")
            if unread := unread_boxes(path):
                raise _Skip(f"the smaller file would lose {unread[0]}")
            if cut := truncation(path):
                raise MediaError(cut)
            old = take_inventory(path, heed_stop)
        except MediaError as error:
            raise _Skip(f"it is damaged: {error}") from None
        workshop.prepare()
        # A folder of its own, so that two runs at once never deliver each other's unproven file.
        draft = os.path.join(tempfile.mkdtemp(dir=workshop.results), os.path.basename(path))
        graph = graph or Graph.load("restore", input=path, output=draft)
        graph = marked(edited(graph, {"encode": {"url": draft}}))
        outcome = restore_file(graph, lambda graph: run_to_end(graph, heed_stop), shrink=True)
        if outcome.copied or (size := os.path.getsize(draft)) > _LARGEST * status.st_size:
            raise _Skip("shrinking would save less than a tenth")
        if lost := what_is_lost(old, take_inventory(draft, heed_stop)):
            raise _Skip(f"the smaller file would lose {lost}")
        _replace(path, status, draft)
        return Shrunk(status.st_size, size)
    except _Skip as reason:
        return Shrunk(status.st_size, status.st_size, str(reason))
    finally:
        workshop.clear(keep_parts=False)


def workshop_for(path: str) -> Workshop:
    return Workshop(path, ".streamvr-shrinking")


def marked(graph: Graph) -> Graph:
    """A `restore` graph whose output says that it is shrunk."""
    nodes: dict[str, Any] = {step.name: step.node for step in plan_of(graph).steps}
    path, sink, tags = nodes["decode"].location.path, nodes["encode"], {}
    with contextlib.suppress(MediaError):  # the run itself says what is wrong
        tags = tags_of(path) if os.path.isfile(path) else {}
    tag = _TAGS.get(container_for(sink.location, sink.format, sink.codec).muxer, "keywords")
    text = (tags | sink.tags).get(tag, "")
    text = text if MARK in text else "; ".join(filter(None, (text, MARK)))
    return edited(graph, {"encode": {"tags": sink.tags | {tag: text}}})


def is_shrunk(path: str) -> bool:
    with open(path, "rb") as file:  # PyAV shows no tags of MPEG-TS, whose first packets hold them
        head = file.read(_HEAD_BYTES)
    return MARK.encode() in head or any(MARK in text for text in tags_of(path).values())


def _check_kind(path: str, status: os.stat_result) -> None:
    if not stat.S_ISREG(status.st_mode):
        raise _Skip("it is a link" if stat.S_ISLNK(status.st_mode) else "it is no ordinary file")
    if status.st_nlink > 1:
        raise _Skip("it has a second name, which would keep the old file on the disk")
    if Location(path).suffix not in _ENDINGS:
        raise _Skip("streamvr does not write files with this ending; use -o in place of --in-place")


def _check_unchanged(path: str, status: os.stat_result) -> None:
    try:
        now = os.lstat(path)
    except FileNotFoundError:
        raise _Skip("it has been deleted") from None
    same = (now.st_ino, now.st_size, now.st_mtime_ns) == (status.st_ino, status.st_size, status.st_mtime_ns)
    if not same or _is_open_for_writing(path):
        raise _Skip("it is still being written")


def _is_open_for_writing(path: str) -> bool:
    """As far as Linux shows other processes. A descriptor's link is writable if the descriptor is."""
    real = os.path.realpath(path)
    for link in glob.iglob("/proc/[0-9]*/fd/*"):
        with contextlib.suppress(OSError):
            if os.readlink(link) == real and os.lstat(link).st_mode & stat.S_IWUSR:
                return True
    return False


def _replace(path: str, status: os.stat_result, draft: str) -> None:
    """The new file is on the disk, with the old owner, dates and permissions, before it gets the name."""
    with open(draft, "rb+") as file:
        drafted = os.fstat(file.fileno())
        if sys.platform != "win32" and (drafted.st_uid, drafted.st_gid) != (status.st_uid, status.st_gid):
            try:
                os.chown(draft, status.st_uid, status.st_gid)
            except PermissionError:
                raise _Skip("the smaller file can't be given its owner") from None
        _check_unchanged(path, status)
        shutil.copystat(path, draft)
        os.utime(draft, ns=(status.st_atime_ns, status.st_mtime_ns))
        os.fsync(file.fileno())
    _check_unchanged(path, status)
    os.replace(draft, path)
