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
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function of arrays and numbers on its first call. Indices are not checked."""
    compiled: Any = numba.njit(nogil=True, fastmath=True, error_model="numpy")(function)
    # Numba tries the package's folder, then the user's cache, and raises if it can write to neither.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled._cache = _Cache(function)
    return compiled


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches the kernel's own file alone, and would miss an edit to code that it inlines.
        self._cache_file._source_stamp = _digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler, and SciPy. Machine code needs only the allocator."""
        rtsys.initialize(context)
        with contextlib.suppress(OSError):
            return self._load_overload(signature, context)
        return None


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
