from collections.abc import Iterator

from pydantic import Field

from streamvr.frame import Frame
from streamvr.node import Context, Node

_MOST_WAITING = 1800  # frames
_MEMORY = 40  # frames, at most, for a large picture: what waits is stored as its changes


class Hold(Node):
    """Show a fixed camera's still parts as their mean over time, the same to the last bit."""

    look_ahead_s: float = Field(default=60, ge=0.1, le=60)
    """How far it looks ahead. It asks for key frames this far apart, and where activity begins."""

    def delay(self, live: bool) -> int:
        return _MOST_WAITING

    def memory(self, live: bool) -> float:
        return _MEMORY

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.restoration.holding.holder import hold_still

        return hold_still(frames, self.look_ahead_s, _MOST_WAITING)
