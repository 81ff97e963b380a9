"""The one worker pool on which every kernel of the process runs."""

import contextlib
import os
from collections import deque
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
    """`work` on every item, with the results in order.

    The caller works too, so it never waits for a busy pool, and `work` may call this again.
    """
    pending, threads = deque(enumerate(items)), thread_count()
    results: dict[int, Result] = {}

    def take_turns() -> None:
        try:
            while turn := _take(pending):
                results[turn[0]] = work(turn[1])
        finally:
            pending.clear()

    helpers = [_executor(threads).submit(take_turns) for _ in range(min(threads, len(pending)) - 1)]
    try:
        take_turns()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(results))]


def run_jobs(jobs: Iterable[Callable[[], Result]]) -> list[Result]:
    return parallel_map(lambda job: job(), jobs)


def stripes(count: int, most: int) -> list[tuple[int, int]]:
    """The first and the end row of even parts of at most so many rows, whatever the number of threads."""
    parts = -(-count // most)
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _take(pending: deque[Item]) -> Item | None:
    with contextlib.suppress(IndexError):
        return pending.popleft()
    return None


@cache
def _executor(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="streamvr-pool")
