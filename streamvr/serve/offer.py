"""The node at the end of a served camera. One encode, or none, feeds its players and its recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

from streamvr.cluster.camera_worker import post
from streamvr.frame import Frame
from streamvr.node import Context
from streamvr.nodes.encode import Encode
from streamvr.serve.segments import MARK


class Offer(Encode):
    camera: str
    offered_at: str

    def run(self, context: Context, frames: Iterator[Frame]) -> None:
        from streamvr.media.output.writing import write_frames

        marked = self.model_copy(update={"tags": self.tags | {"comment": MARK}})
        write_frames(frames, marked, context, restored=self._restored, audience=_Uplink(self.camera))


@dataclass(frozen=True)
class _Uplink:
    """Stands in a worker for the camera's `Channel`, on which the parent makes the same calls."""

    camera: str

    def describe(self, *arguments: Any) -> None:
        post(self.camera, methodcaller("describe", *arguments))

    def publish(self, *arguments: Any) -> None:
        post(self.camera, methodcaller("publish", *arguments))
