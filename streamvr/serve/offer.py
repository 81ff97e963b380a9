"""The node at the end of a served camera. One encode, or none, feeds its players and its recording."""

from collections.abc import Iterator
from typing import Any

from streamvr.frame import Frame
from streamvr.node import Context
from streamvr.nodes.encode import Encode
from streamvr.serve.retention import MARK


class Offer(Encode):
    channel: Any  # a `Channel` of the RTSP server

    @property
    def offered_at(self) -> str:
        """For the monitor."""
        return self.channel.url

    def prepare(self, context: Context) -> None:
        super().prepare(context)
        self.channel.report_players(lambda count: context.found("players", count))

    def run(self, context: Context, frames: Iterator[Frame]) -> None:
        from streamvr.media.output.writers.players import write_and_offer

        try:
            write_and_offer(frames, self, context, self.channel, tags={"comment": MARK})
        finally:
            self.channel.end()
