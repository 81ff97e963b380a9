"""The errors that streamvr raises. Their messages are written for the user, and hold no password."""

from collections.abc import Iterable


class StreamvrError(Exception):
    """The root of every error that streamvr raises on purpose."""


class UsageError(StreamvrError):
    """The call is wrong, and nothing was run."""


class GraphError(UsageError):
    """The graph is wrong. `problems` holds one message for each fault."""

    def __init__(self, problems: Iterable[str]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class MediaError(StreamvrError):
    """An input can't be read, or an output can't be written."""


class NodeError(StreamvrError):
    """A node failed and ended the run. `node` is its name in the graph."""

    def __init__(self, node: str, reason: str) -> None:
        self.node, self.reason = node, reason
        super().__init__(node, reason)

    def __str__(self) -> str:
        return f"{self.node}: {self.reason}"
