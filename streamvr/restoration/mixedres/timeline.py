"""Which key frames rebuild which small frame, and when."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from streamvr.errors import UsageError
from streamvr.frame import Frame, MixedResolution, Planes

MOST_WAITING = 64  # small frames; beyond that the oldest goes on without the next key frame


class Method(Protocol):
    def rebuild(self, frame: Frame, keys: Sequence[Frame], size: tuple[int, int]) -> Planes:
        """A small frame at (width, height), from none, one or two key frames of that size."""


class LateKey(NamedTuple):
    """A key frame whose place in the stream has passed. It only lends its detail."""

    frame: Frame


def rebuild(frames: Iterable[Frame | LateKey], method: Method, lookahead: bool) -> Iterator[Frame]:
    """Every frame of a mixed-resolution stream at full size, in order."""
    waiting: deque[Frame] = deque()
    past: Frame | None = None

    def rebuilt(future: Frame | None = None) -> Frame:
        frame = waiting.popleft()
        keys = [key for key in (past, future) if key and _kind(key) == _kind(frame)]
        return frame.with_planes(method.rebuild(frame, keys, _sizes(frame).key_size)).replace(mixed=None)

    for item in frames:
        if isinstance(item, LateKey):
            while waiting and waiting[0].time <= item.frame.time:
                yield rebuilt(item.frame)
            past = item.frame
        elif (item.width, item.height) == _sizes(item).key_size:
            while waiting:
                yield rebuilt(item)
            past = item
            yield item.replace(mixed=None)
        else:
            waiting.append(item)
            if len(waiting) > (MOST_WAITING if lookahead else 0):
                yield rebuilt()
    while waiting:
        yield rebuilt()


def _sizes(frame: Frame) -> MixedResolution:
    if frame.mixed is None:
        raise UsageError(
            "the input is not mixed-resolution video: give it what `reduce` wrote, "
            "or two inputs, as in `input: [small, large]`"
        )
    return frame.mixed


def _kind(frame: Frame) -> tuple[object, ...]:
    return _sizes(frame), frame.depth, len(frame.planes)
