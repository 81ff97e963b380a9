"""A child process with a pipe to it. It ends when its parent does, however that ends."""

import atexit
import contextlib
import ctypes
import importlib
import multiprocessing
import os
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from typing import Any

_PR_SET_PDEATHSIG = 1
_IDLE_PRIORITY_CLASS = 0x40
_children: weakref.WeakSet["Child"] = weakref.WeakSet()


class Child:
    """Runs `main(pipe, *arguments)`. Linux ends it with the thread that makes it, so that must last."""

    def __init__(self, main: Callable[..., None], *arguments: Any) -> None:
        spawning = multiprocessing.get_context("spawn")  # a fork would copy the locks of other threads
        self.pipe, far_end = spawning.Pipe()
        self._process = spawning.Process(target=_live, args=(main, far_end, *arguments))
        with far_end, _deaf_to_the_terminal():
            # While another thread imports OpenCV, `sys.path` holds a folder that hides Python's own modules.
            if "cv2" in sys.modules:
                importlib.import_module("cv2")
            self._process.start()
        _children.add(self)
        self.pid = self._process.pid or 0

    def give_way(self) -> None:
        """From now on it gets only the processor time that nothing else wants."""
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                handle = ctypes.c_void_p(self._process.sentinel)
                ctypes.windll.kernel32.SetPriorityClass(handle, _IDLE_PRIORITY_CLASS)
            else:
                os.setpriority(os.PRIO_PROCESS, self.pid, 19)
            if sys.platform == "linux":
                os.sched_setscheduler(self.pid, os.SCHED_IDLE, os.sched_param(0))

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()

    def end(self, grace_s: float) -> None:
        """Waits for its end, and brings that about after `grace_s`. A hung disk can put it off even then."""
        self._process.join(grace_s)
        self._process.kill()
        self._process.join(grace_s)

    def death(self) -> str:
        """What to say of it once it has ended unasked."""
        code = self._process.exitcode or 0
        how = f" ({signal.strsignal(-code)})".lower() if code < 0 else ""
        return f"its worker died{how}"


@atexit.register
def _kill_children() -> None:
    """Or else `multiprocessing` would wait for any that an error has left running."""
    for child in list(_children):
        child.kill()


@contextlib.contextmanager
def _deaf_to_the_terminal() -> Iterator[None]:
    """Ctrl-C and SIGHUP are for the command. A child inherits a mask, where there are masks."""
    if sys.platform != "win32" and hasattr(signal, "pthread_sigmask"):
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        try:
            resource_tracker.ensure_running()  # starting it takes SIGINT off the mask
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
    else:
        yield


def _live(main: Callable[..., None], *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # this reaches even a child that hangs
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=_outlive_nobody, name="streamvr-orphan", daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        main(*arguments)


def _outlive_nobody() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
