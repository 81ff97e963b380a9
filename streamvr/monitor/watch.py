"""All that the routes know of a run, and all that they can do to it."""

import threading
from http import HTTPStatus
from typing import Any

from pydantic import ValidationError

from streamvr.graph.preview import Size, View
from streamvr.graph.runner import Running
from streamvr.graph.snapshot import NodeState, Snapshot
from streamvr.monitor.history import History
from streamvr.monitor.messages import Refusal, Response
from streamvr.monitor.state import describe
from streamvr.monitor.viewing import Viewing
from streamvr.nodes.denoise import Denoise


class Watch:
    """The page gives a node by its place in the plan, since a name can be any text."""

    def __init__(self, run: Running, closing: threading.Event) -> None:
        self._run, self._history, self._viewing = run, History(), Viewing(run, closing)
        self._lock = threading.Lock()  # keeps the history in step with the snapshot that is read

    def keep_house(self) -> None:
        with self._lock:
            self._history.sample(self._followed())
        self._viewing.forget_unwatched()

    def state(self, seen: int) -> dict[str, Any]:
        with self._lock:
            return describe(self._followed(), self._history, seen)

    def health(self) -> dict[str, Any]:
        snapshot = self._run.snapshot()
        return {"healthy": not snapshot.failing and snapshot.status != "failed", "down": snapshot.failing}

    def metrics(self) -> Response:
        from streamvr.monitor.prometheus import exposition

        with self._lock:
            snapshot = self._followed()
            busy_s = {name: node.busy_s for name, node in self._history.nodes.items()}
        return exposition(snapshot, busy_s)

    def picture(self, before: int, after: int, size: Size, mosquito: bool, seen: int) -> Response | None:
        snapshot = self._run.snapshot()
        first, last = _node_at(snapshot, before), _node_at(snapshot, after)
        if first.name not in last.lineage:
            raise Refusal(HTTPStatus.BAD_REQUEST, "the frames of `after` do not come from `before`")
        return self._viewing.picture(View(first.name, last.name, size, mosquito), seen)

    def still(self, camera: str) -> Response:
        """The JPEG of what a source's players get, or else its first output, or else its last node."""
        snapshot = self._run.snapshot()
        sources = (node for node in snapshot.nodes.values() if node.is_source)
        source = next((node for node in sources if node.name.lower() == camera.lower()), None)
        if source is None:
            raise Refusal(HTTPStatus.NOT_FOUND, "there is no such camera")
        ends = [node for node in snapshot.fed_by(source.name) if not node.consumers] or [source]
        end = max(ends, key=lambda node: (bool(node.offered_at), node.writes, len(node.lineage)))
        shown = end.name if end.gives_frames else end.lineage[-2]
        if source.failing or source.ended or not (picture := self._viewing.still(shown)):
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the camera gives no picture just now")
        return picture

    def set_strength(self, place: object, name: object, value: object) -> None:
        """`name` is the node that the page has at that place, or None."""
        node = _node_at(self._run.snapshot(), place)
        if name not in (None, node.name):
            raise Refusal(HTTPStatus.CONFLICT, "the cameras have changed, and this is another node now")
        if node.strength is None:
            raise Refusal(HTTPStatus.BAD_REQUEST, "this node is not a denoiser")
        try:
            checked = Denoise.model_validate({"strength": value}, strict=True).strength
        except ValidationError as error:
            raise Refusal(HTTPStatus.BAD_REQUEST, f"strength: {error.errors()[0]['msg']}") from None
        self._run.control(node.name, "strength", checked)

    def _followed(self) -> Snapshot:
        snapshot = self._run.snapshot()
        self._history.follow(snapshot)
        return snapshot


def _node_at(snapshot: Snapshot, place: object) -> NodeState:
    if type(place) is not int or not 0 <= place < len(snapshot.nodes):
        raise Refusal(HTTPStatus.NOT_FOUND, "there is no such node")
    return list(snapshot.nodes.values())[place]
