"""The user's own Python files of nodes. Only the command line can name one.

Their names are kept in the environment, so a worker process loads them too, when it first looks for a type.
"""

import json
import os
import sys
import threading
import traceback
import types
from collections.abc import Iterable

from streamvr.errors import StreamvrError, UsageError

_VARIABLE = "_STREAMVR_NODE_FILES"
_loaded: set[str] = set()
_lock = threading.RLock()  # a file may look for a type while it is being loaded


def use_node_files(paths: Iterable[str]) -> None:
    """Load them here, and in every process that this one starts."""
    os.environ[_VARIABLE] = json.dumps([os.path.abspath(os.path.expanduser(path)) for path in paths])
    load_node_files()


def node_file_variables() -> dict[str, str]:
    """For a worker that does not inherit this process's environment."""
    return {_VARIABLE: os.environ[_VARIABLE]} if _VARIABLE in os.environ else {}


def load_node_files() -> None:
    with _lock:
        for path in json.loads(os.environ.get(_VARIABLE, "[]")):
            if path not in _loaded:
                _loaded.add(path)
                try:
                    _execute(path)
                except UsageError:
                    _loaded.remove(path)
                    raise


def _execute(path: str) -> None:
    try:
        with open(path, "rb") as file:
            source = file.read()
    except OSError as error:
        raise UsageError(f"--nodes {path} can't be read: {error.strerror}") from None
    # Under its own name it could displace a library, as a `select.py` would. Its neighbours come last too.
    module = types.ModuleType(f"_streamvr_nodes_{len(_loaded)}")
    module.__file__, sys.modules[module.__name__] = path, module
    sys.path.append(os.path.dirname(path))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise UsageError(f"--nodes {_where_and_why(error, path)}") from error


def _where_and_why(error: BaseException, path: str) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.filename or path}:{error.lineno or 1}: SyntaxError: {error.msg}"
    lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == path]
    reason = error if isinstance(error, StreamvrError) else f"{type(error).__name__}: {error}"
    return f"{path}:{lines[-1] if lines else 1}: {reason}"
