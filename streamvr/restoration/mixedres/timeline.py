"""Which key frames rebuild which small frame, and when."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple, Protocol

from streamvr.errors import UsageError
from streamvr.frame import Frame, MixedResolution, Planes

MOST_WAITING = 64  # small frames; beyond that the oldest goes on without the next key frame
_BATCH = 4  # small frames rebuilt side by side


class Method(Protocol):
    def rebuild(self, frames: Sequence[Frame], keys: Sequence[Frame], size: tuple[int, int]) -> list[Planes]:
        """Small frames at (width, height), from none, one or two key frames of that size."""


class LateKey(NamedTuple):
    """A key frame whose place in the stream has passed. It only lends its detail."""

    frame: Frame


def rebuild(frames: Iterable[Frame | LateKey], method: Method, lookahead: bool) -> Iterator[Frame]:
    """Every frame of a mixed-resolution stream at full size, in order."""
    waiting: deque[Frame] = deque()
    past: Frame | None = None

    def rebuilt(count: int, future: Frame | None = None) -> Iterator[Frame]:
        for kind, alike in groupby([waiting.popleft() for _ in range(count)], _kind):
            keys = [key for key in (past, future) if key and _kind(key) == kind]
            while batch := list(islice(alike, _BATCH)):
                for frame, planes in zip(batch, method.rebuild(batch, keys, kind[0].key_size), strict=True):
                    yield frame.with_planes(planes).replace(mixed=None)

    for item in frames:
        if isinstance(item, LateKey):
            yield from rebuilt(sum(frame.time <= item.frame.time for frame in waiting), item.frame)
            past = item.frame
        elif item.mixed is None:
            raise UsageError(
                "the input is not mixed-resolution video: give it what `reduce` wrote, "
                "or two inputs, as in `input: [small, large]`"
            )
        elif item.is_reduced:
            waiting.append(item)
            if len(waiting) > (MOST_WAITING if lookahead else 0):
                yield from rebuilt(1)
        else:
            yield from rebuilt(len(waiting), item)
            past = item
            yield item.replace(mixed=None)
    yield from rebuilt(len(waiting))


def _kind(frame: Frame) -> tuple[MixedResolution, int, int]:
    """Equal for a small frame and the key frames that can serve it."""
    assert frame.mixed is not None
    return frame.mixed, frame.depth, len(frame.planes)
