"""A batch in the background, and the processes that belong to it."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from tests.support import STREAMVR

needs_proc = pytest.mark.skipif(not os.path.exists("/proc/self/fd"), reason="workers are found through /proc")


@contextlib.contextmanager
def started(log, *arguments, env=None):
    with open(log, "w") as messages:
        command = [*STREAMVR, "batch", *map(str, arguments)]
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stderr=messages, env=env, process_group=0
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def descendants(pid):
    found = [pid]
    for parent in found:
        for children in Path(f"/proc/{parent}/task").glob("*/children"):
            with contextlib.suppress(OSError):
                found += map(int, children.read_text().split())
    return found[1:]


def open_files(pid):
    names = []
    with contextlib.suppress(OSError):
        for link in Path(f"/proc/{pid}/fd").iterdir():
            with contextlib.suppress(OSError):
                names.append(os.readlink(link))
    return names


def holder(ancestor, text):
    """The process below `ancestor` that has open a file with this text in its path."""
    return next((pid for pid in descendants(ancestor) if any(text in name for name in open_files(pid))), None)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False
