"""What a node is: its options, a generator, and the context in which it runs."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from streamvr.options import Options, Queueing
from streamvr.redaction import redact

log = logging.getLogger("streamvr")


@dataclass(eq=False)
class Context:
    """A running node's link to the graph around it."""

    name: str = "node"
    live: bool = False  # its frames come from a live source
    stopping: threading.Event = field(default_factory=threading.Event)  # a source ends when this is set
    aborting: threading.Event = field(default_factory=threading.Event)  # the user won't wait for anything
    interrupted: threading.Event = field(default_factory=threading.Event)  # a file was not read to its end
    overwrite: bool = False
    only_output: bool = True  # no other node writes what its source gives
    wanted: frozenset[str] = frozenset()  # what the nodes downstream `needs`
    controls: dict[str, float] = field(default_factory=dict)  # values that the user changes during the run
    counts: Counter[str] = field(default_factory=Counter)
    findings: dict[str, float | str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    delays_ms: Counter[int] = field(default_factory=Counter)  # a histogram, from arrival to encoded frame
    expected_frames: int | None = None  # a source's guess, for the progress bar
    connected: bool | None = None  # whether a live source or a network output is up
    idle_s: float = 0.0  # time spent waiting for the outside world, which is not the node's cost

    # Sound and subtitles go around the filters: a source fills one deque for each of its sinks.
    bypass_out: list[deque[Any]] = field(default_factory=list)
    bypass_in: deque[Any] = field(default_factory=deque)

    _: KW_ONLY
    fault: str | None = None  # why a node that keeps trying can't do its job just now

    # Shared by connected nodes. Frames are `copied` only while there are no `pixel_users`, by name,
    # and `stale` only while there are no `viewers` either.
    pixel_users: set[str] = field(default_factory=set)
    viewers: set[object] = field(default_factory=set)

    def count(self, what: str, amount: int = 1) -> None:
        """Add to a total that the summary shows, such as `damaged_frames`."""
        self.counts[what] += amount

    def found(self, what: str, value: float | str) -> None:
        """Set a figure or a choice that the summary shows, such as `sigma`."""
        self.findings[what] = value

    def time_delay(self, arrived: float | None) -> None:
        """Note that a live frame, which `arrived` then, has come out now."""
        if arrived is not None:
            self.delays_ms[min(round(1000 * (time.monotonic() - arrived)), 60_000)] += 1

    def notice(self, message: str) -> None:
        """Tell the user something, once."""
        message = redact(message)
        if message not in self.notices and len(self.notices) < 100:
            self.notices.append(message)
            log.warning("%s: %s", self.name, message)


class VideoBypass(deque[Any]):
    """The bypass of an output that may copy. The source sends its video packets this way too."""

    keeps = False  # runs backward: the output takes those packets, whatever the copy policy decides


class Quiet(Context):
    """For work that only prepares a run."""

    def notice(self, message: str) -> None:
        """The run will say it."""


class Node(Options):
    """A node type. Its fields are its options, and `run` is its generator.

    `run(context, frames)` takes an iterator of frames for each input, and yields frames. A source
    takes none, and a sink need not yield. The first line of the docstring describes the type.
    """

    min_inputs: ClassVar[int] = 1
    max_inputs: ClassVar[int] = 1
    in_decoder: ClassVar[bool] = False  # runs on its decoder's thread, and gets the `Source` as its input

    if TYPE_CHECKING:
        run: ClassVar[Callable[..., Iterable[Any] | None]]  # its arguments depend on the inputs

    def delay(self, live: bool) -> int:
        """The most frames that go in before the first of them comes out."""
        return 0

    def memory(self, live: bool) -> float:
        """Roughly what it holds, in frames' worth of bytes."""
        return self.delay(live) + 1

    def needs(self) -> frozenset[str]:
        """What the nodes before it must give: `quantisers`, `motion_vectors`, `mixed` or `unrounded`."""
        return frozenset()

    def needs_pixels(self) -> bool:
        """False if it has nothing to do with the pixels of a frame that is `copied`, or `stale`."""
        return True

    def is_live(self) -> bool:
        """For a source: whether frames come at their own pace, and can't be made to wait."""
        return False

    def reads(self) -> list[str]:
        """The files that it reads, so that no output replaces them."""
        return []

    def writes(self) -> list[str]:
        """The files or addresses that it writes, so that they are checked before anything is opened."""
        return []

    def queueing(self, live: bool) -> Queueing:
        """Its input queues, where the graph does not say."""
        return Queueing(size=4 if live else 8)

    def prepare(self, context: Context) -> None:
        """Compile kernels for 8-bit video. Called before a live source is opened, and only then."""
