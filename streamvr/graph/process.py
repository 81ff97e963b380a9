"""Settings for a process that does nothing but run graphs. A program that imports streamvr keeps its own."""

import atexit
import contextlib
import ctypes
import gc
import os
import threading
import time
from collections.abc import Callable
from functools import cache

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_TRIM_EVERY_S = 10


@cache
def tune_process() -> None:
    """Call it before NumPy and OpenCV are imported."""
    # Their own thread pools would only spin beside the kernels' pool.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    atexit.register(gc.freeze)  # or Python searches every module for garbage on its way out
    # glibc would give each freed frame back to the system, and take a page fault for each page of the next.
    with contextlib.suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_TOP_PAD, 64 << 20)
        # What a burst has left is given back now and then. That reaches the top of the first arena alone.
        mallopt(_M_ARENA_MAX, 1)
        trim = ctypes.CDLL(None).malloc_trim
        threading.Thread(target=_keep_trimming, args=(trim,), name="streamvr-trim", daemon=True).start()


def _keep_trimming(trim: Callable[[int], int]) -> None:
    while True:
        time.sleep(_TRIM_EVERY_S)
        trim(0)


def release_memory() -> None:
    """After one of many runs. Reference cycles hold its decoder, and glibc keeps what its threads freed."""
    gc.collect()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
