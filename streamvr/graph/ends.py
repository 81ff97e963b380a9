"""The nodes through which a Python program gives frames to a graph, and takes frames from it."""

import queue
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

from streamvr.errors import UsageError
from streamvr.frame import Frame
from streamvr.node import Context, Node
from streamvr.options import Queueing


class Feed(Node):
    min_inputs: ClassVar[int] = 0
    max_inputs: ClassVar[int] = 0
    frames: Any
    rate: Any
    rgb: bool

    def run(self, context: Context) -> Iterator[Frame]:
        for index, item in enumerate(self.frames):
            if not isinstance(item, Frame):
                item = self._frame(item).replace(time=index / self.rate, rate=self.rate)
            yield item

    def _frame(self, item: Any) -> Frame:
        """A copy: the caller may fill the same buffer again while this frame waits in a queue."""
        import numpy as np

        if item is None:
            raise UsageError("a frame is an array, not None; a capture gives None when it has no picture")
        if not isinstance(item, np.ndarray):
            return Frame(tuple(np.array(plane) for plane in item))
        if item.ndim not in (2, 3) or item.shape[2:] not in ((), (1,), (3,)) or not item.size:
            raise UsageError(
                f"an array's shape is (height, width, 3), or (height, width) for grey; got {item.shape}"
            )
        if item.dtype not in (np.uint8, np.uint16):
            raise UsageError(f"an array's samples are uint8 or uint16, not {item.dtype}")
        if item.shape[2:] != (3,):
            return Frame((np.array(item.reshape(item.shape[:2])),), depth=8 * item.itemsize)
        from streamvr.rgb import BT601, from_interleaved

        return Frame(from_interleaved(item, self.rgb), depth=8 * item.itemsize, colour=BT601)


@dataclass(frozen=True)
class Handover:
    """Between a `Tap` and the program that reads from it."""

    slot: queue.Queue[Frame] = field(default_factory=lambda: queue.Queue(1))
    closed: threading.Event = field(default_factory=threading.Event)  # the reader has left


class Tap(Node):
    handover: Any
    latest: bool  # a frame that was not fetched gives way to the next
    beside_outputs: bool

    def queueing(self, live: bool) -> Queueing:
        """A slow reader must not cost a recording its frames."""
        if live and self.beside_outputs:
            return Queueing(size=16, when_full="drop_oldest")
        return super().queueing(live)

    def run(self, context: Context, frames: Iterator[Frame]) -> None:
        slot, closed = self.handover.slot, self.handover.closed
        for frame in frames:
            if self.latest and _emptied(slot):
                frame = frame.replace(discontinuity=True)
            while not _filled(slot, frame):
                if closed.is_set() or context.aborting.is_set():
                    return


def _emptied(slot: queue.Queue[Frame]) -> bool:
    try:
        slot.get_nowait()
    except queue.Empty:
        return False
    return True


def _filled(slot: queue.Queue[Frame], frame: Frame) -> bool:
    try:
        slot.put(frame, timeout=0.05)
    except queue.Full:
        return False
    return True
