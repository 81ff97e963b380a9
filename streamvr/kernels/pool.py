"""The one worker pool on which every kernel of the process runs."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from streamvr.errors import UsageError

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """STREAMVR_THREADS, or the number of cores that this process may use."""
    if setting := os.environ.get("STREAMVR_THREADS"):
        if not (setting.isdecimal() and 1 <= int(setting) <= 1024):
            raise UsageError(f"STREAMVR_THREADS must be a whole number from 1 to 1024, not {setting!r}")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on every item, with the results in order. `work` must not use the pool itself."""
    return list(_executor(thread_count()).map(work, items))


@cache
def _executor(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="streamvr-pool")
