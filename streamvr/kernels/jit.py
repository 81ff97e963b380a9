"""How kernels are compiled: without the GIL, and cached on disk where a place can be found."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function of arrays and numbers on its first call. Indices are not checked."""
    compiled: Any = numba.njit(nogil=True, fastmath=True, error_model="numpy")(function)
    # Numba tries the package's folder, then the user's cache, and raises if it can write to neither.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        # Numba watches the kernel's own file alone, and would miss an edit to code that it inlines.
        compiled._cache._cache_file._source_stamp = _digest(function.__module__)
    return compiled


@cache
def _digest(module: str) -> str:
    """A hash of a module, and of the modules of this package that it uses, at any remove."""
    used = [module]
    for name in used:
        for value in list(vars(sys.modules[name]).values()):
            origin = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            if _may_hold_kernels(origin) and origin not in used:
                used.append(str(origin))
    sources = (Path(str(sys.modules[name].__file__)).read_bytes() for name in sorted(used))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def _may_hold_kernels(module: object) -> bool:
    packages = ("streamvr.kernels.", "streamvr.restoration.", "streamvr.metrics.")
    return isinstance(module, str) and module.startswith(packages)
