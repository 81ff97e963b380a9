"""The web page, the metrics and the health check of a run."""

import contextlib
import importlib.util
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from streamvr.errors import UsageError

if TYPE_CHECKING:
    from streamvr.graph.runner import Running


@contextlib.contextmanager
def serving(address: str) -> Iterator[Callable[["Running"], None]]:
    """Takes `[HOST:]PORT` at once, and gives the function that starts serving a run there."""
    if not all(map(importlib.util.find_spec, ("prometheus_client", "waitress"))):
        raise UsageError('--monitor needs the monitor extra: pip install ".[monitor]" in streamvr\'s folder')
    from streamvr.monitor.server import Server

    with contextlib.closing(Server(address)) as server:
        yield server.attach
