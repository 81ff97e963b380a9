"""Workers on Ray: a task for each file or part, and an actor for each camera. Ray schedules them."""

import contextlib
import logging
import math
import os
import secrets
import signal
import site
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from streamvr.cluster.cameras import CameraGroup, Host
from streamvr.cluster.workers import Reply, Surroundings, WorkerDied, answer
from streamvr.cores import thread_count
from streamvr.errors import StreamvrError, UsageError
from streamvr.graph.graph import Graph
from streamvr.graph.node_files import node_file_variables
from streamvr.node import log

LOCAL = "local"
_OBJECT_STORE_BYTES = 256 << 20  # video goes through files; Ray would set aside a third of the memory
_MOST_SLOTS = 1024
_TOKEN_VARIABLES = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"}
_HOME = "USERPROFILE" if os.name == "nt" else "HOME"
_POLLS_TO_STOP = 60  # for an actor to answer a stop; one that is still waiting for a core never does


@contextlib.contextmanager
def ray_workers(address: str, cores: float) -> Iterator["OnRay"]:
    with contextlib.ExitStack() as stack:
        variables = stack.enter_context(_kept_to_this_machine()) if address == LOCAL else {}
        if _TOKEN_VARIABLES & os.environ.keys():
            os.environ.setdefault("RAY_AUTH_MODE", "token")  # or an older Ray would not send it
        try:
            import ray
        except ImportError:
            raise UsageError(
                "--ray needs the cluster extra: pip install '.[cluster]' in streamvr's folder"
            ) from None
        stack.callback(ray.shutdown)
        options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
        if address == LOCAL:
            options |= {
                "include_dashboard": False,
                "object_store_memory": _OBJECT_STORE_BYTES,
                "num_cpus": thread_count(),
                "num_gpus": 0,
                "resources": {"TPU": 0},  # on finding one, Ray would ask Google's metadata server about it
            }
        try:
            _knock(address)
            ray.init(address, **options)
        except (OSError, ValueError, RuntimeError, ImportError, ray.exceptions.RayError) as error:
            raise StreamvrError(_refusal(address, error)) from None
        yield OnRay(ray, cores, variables)


def _refusal(address: str, error: Exception) -> str:
    advice = "put the cluster's token in RAY_AUTH_TOKEN, or set RAY_AUTH_MODE=disabled if it has none"
    if type(error).__name__ == "AuthenticationError":
        return f"Ray at {address} needs the right token: {advice}"
    if type(error) is ConnectionError and not error.args:  # all that an older Ray says of a wrong token
        return f"Ray at {address} does not let this program in: {advice}"
    return f"Ray can't be reached at {address}: {_first_line(error)}"


def _knock(address: str) -> None:
    """Ray would go on trying a wrong address for minutes."""
    parts = urlsplit(f"//{address.removeprefix('ray://')}")
    if parts.hostname and parts.port:
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()


@contextlib.contextmanager
def _kept_to_this_machine() -> Iterator[dict[str, str]]:
    """Settings under which a Ray that starts here contacts no other host. Gives what workers must undo.

    Even with usage reporting off, Ray asks the metadata servers of three clouds where it is, unless it
    finds a cluster's configuration in the home folder. So it gets a home with an empty one.
    """
    home, before = str(Path.home()), dict(os.environ)
    with tempfile.TemporaryDirectory(prefix="streamvr-ray-") as stand_in:
        Path(stand_in, "ray_bootstrap_config.yaml").write_text("{}\n")
        settings = {
            "RAY_USAGE_STATS_ENABLED": "0",
            # On any system: listen on loopback, and don't look up the route to a public DNS server.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # or Ray warns about GPUs
            # A token keeps the machine's other users out.
            "RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE") or "token",
            "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(),
            "PYTHONUSERBASE": site.getuserbase(),
            _HOME: stand_in,
        }
        os.environ.update(settings)
        try:
            yield {_HOME: home}
        finally:
            for name in settings.keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)


class OnRay:
    def __init__(self, ray: Any, cores: float, variables: Mapping[str, str]) -> None:
        sizes = [node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]]
        cores = min(cores, max(sizes) or cores)  # or no machine could take a task
        self._ray, self._cores = ray, math.ceil(cores) if cores > 1 else cores  # Ray's fractions are below 1
        self._room = int(sum(sizes) / self._cores)
        self.slots = min(2 * self._room + 2, _MOST_SLOTS)  # tasks that wait make an autoscaler add machines
        self._surroundings = Surroundings(math.ceil(cores), variables={**variables, **node_file_variables()})
        self._task = ray.remote(num_cpus=self._cores, max_retries=0)(_task)
        self._running: set[Any] = set()
        self._lock, self._cancelled = threading.Lock(), False

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> Future[Reply]:
        result: Future[Reply] = Future()

        def settle(done: Future[Reply]) -> None:
            self._running.discard(reference)
            if error := done.exception():
                result.set_exception(WorkerDied(_trouble(error)))
            else:
                result.set_result(done.result())

        with self._lock:
            if self._cancelled:
                result.set_exception(WorkerDied("cancelled"))
                return result
            reference = self._task.options(name=name).remote(self._surroundings, function, *arguments)
            self._running.add(reference)
        reference.future().add_done_callback(settle)
        return result

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
        for reference in self._running.copy():
            self._ray.cancel(reference)

    def host(self, graphs: Mapping[str, Graph]) -> list[Host]:
        if len(graphs) > self._room:
            log.warning(
                "Ray has cores for %d of the %d cameras, and the others wait; --cores sets each one's share",
                self._room,
                len(graphs),
            )
        actor = self._ray.remote(num_cpus=self._cores, max_restarts=-1, max_task_retries=-1)(Camera)
        return [
            _Actor(self._ray, name, actor.remote(self._surroundings, {name: graph}))
            for name, graph in graphs.items()
        ]


def _task(surroundings: Surroundings, function: Callable[..., Any], *arguments: Any) -> Reply:
    # Ray cancels by SIGINT, which a cluster that a script started in the background would ignore.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    surroundings.enter()
    return answer(function, *arguments)


class Camera:
    def __init__(self, surroundings: Surroundings, graphs: Mapping[str, Graph]) -> None:
        surroundings.enter()
        self._group = CameraGroup(graphs)

    def news(self, stop: bool) -> Reply:
        return answer(self._group.news, stop)


class _Actor:
    def __init__(self, ray: Any, name: str, handle: Any) -> None:
        self.names = [name]
        self._ray, self._handle = ray, handle
        self._asked: Future[Reply] | None = None
        self._unanswered_stops = 0

    def news(self, stop: bool) -> Reply | None:
        self._asked = self._asked or self._handle.news.remote(stop).future()
        if not self._asked.done():
            self._unanswered_stops += stop
            if self._unanswered_stops < _POLLS_TO_STOP:
                return None
            return Reply(error="it was still waiting for a worker")
        answered, self._asked = self._asked, None
        self._unanswered_stops = 0
        return Reply(error=_trouble(error)) if (error := answered.exception()) else answered.result()

    def close(self) -> None:
        self._ray.kill(self._handle)


def _trouble(error: BaseException) -> str:
    from ray import exceptions

    if isinstance(error, exceptions.WorkerCrashedError):
        return "its worker died"
    if isinstance(error, exceptions.NodeDiedError):
        return "its machine died, or can't be reached"
    return f"Ray reports: {_first_line(getattr(error, 'cause', None) or error)}"


def _first_line(error: BaseException) -> str:
    return str(getattr(error, "strerror", None) or error).strip().partition("\n")[0] or type(error).__name__
