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
        from streamvr.media.output.writers.players import write_and_offer

        write_and_offer(frames, self, context, _Uplink(self.camera), tags={"comment": MARK})


@dataclass(frozen=True)
class _Uplink:
    """Stands in a worker for the camera's `Channel`, on which the parent makes the same calls."""

    camera: str

    def describe(self, *arguments: Any) -> None:
        post(self.camera, methodcaller("describe", *arguments))

    def publish(self, *arguments: Any) -> None:
        post(self.camera, methodcaller("publish", *arguments))
