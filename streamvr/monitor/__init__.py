"""The web page, the metrics and the health check of a run."""

import contextlib
import importlib.util
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from streamvr.errors import UsageError

if TYPE_CHECKING:
    from streamvr.graph.runner import Running


def check_monitor(address: str) -> None:
    """Refuses what can be known to be wrong without taking the port."""
    from streamvr.monitor.access import TOKEN_VARIABLE, secret_for
    from streamvr.monitor.address import parse

    if not all(map(importlib.util.find_spec, ("prometheus_client", "waitress"))):
        raise UsageError('--monitor needs the monitor extra: pip install ".[monitor]" in streamvr\'s folder')
    secret_for(TOKEN_VARIABLE, parse(address)[0])


@contextlib.contextmanager
def serving(address: str) -> Iterator[Callable[["Running"], None]]:
    """Takes `[HOST:]PORT` at once, and gives the function that starts serving a run there."""
    check_monitor(address)
    from streamvr.monitor.server import Server

    with contextlib.closing(Server(address)) as server:
        yield server.attach
