"""Matching the frames that leave a node with the ones that they were made from."""

from __future__ import annotations

import threading
import time
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from streamvr.frame import Frame
from streamvr.graph.stage import Stage

if TYPE_CHECKING:
    import numpy as np

_HELD_FRAMES, _HELD_BYTES = 256, 384 << 20
_FORGOTTEN_S = 4.0
_ROUNDING_S = Fraction(1, 2000)  # a filter may move a timestamp to its own clock


@dataclass(frozen=True)
class Pair:
    before: Frame
    after: Frame
    in_step: bool  # false if the frame that `after` was made from could not be found
    lost: np.ndarray | None  # the blocks lost since the last pair was taken: a viewer skips frames


class Tap:
    """On the nodes' threads it only keeps references, so it never holds them up.

    It closes itself when nobody has asked for a while.
    """

    def __init__(self, before: Stage, after: Stage, *, every_picture: bool = True) -> None:
        """Without `every_picture`, a camera that is copied shows its last key frame, and costs no more."""
        self.closed = False
        self._stages, self._asked_at = (before, after), time.monotonic()
        self._on_their_way: deque[Frame] = deque()
        self._overflowed = False
        self._fresh: Pair | None = None
        self._lock = threading.Lock()
        before.watch(self._see_before, every_picture=every_picture)
        after.watch(self._see_after, every_picture=every_picture)

    def take(self) -> Pair | None:
        """The newest pair, if it has not been taken."""
        with self._lock:
            pair, self._fresh = self._fresh, None
            forgotten, self._asked_at = self._is_forgotten(), time.monotonic()
            return None if forgotten else pair

    def _is_forgotten(self) -> bool:
        return time.monotonic() > self._asked_at + _FORGOTTEN_S

    def _close(self) -> None:
        self._stages[0].unwatch(self._see_before)
        self._stages[1].unwatch(self._see_after)
        self._on_their_way.clear()
        self._fresh, self._overflowed, self.closed = None, False, True

    def _see_before(self, frame: Frame) -> None:
        with self._lock:
            if self._is_forgotten():
                self._close()
                return
            held = self._on_their_way
            held.append(frame)
            while len(held) > min(_HELD_FRAMES, max(2, _HELD_BYTES // frame.nbytes)):
                held.popleft()
                self._overflowed = True

    def _see_after(self, frame: Frame) -> None:
        latest = frame.time + _ROUNDING_S
        with self._lock:
            held = self._on_their_way
            while len(held) > 1 and held[1].time <= latest:
                held.popleft()
            in_step = bool(held) and held[0].time <= latest
            if in_step or self._overflowed:  # or else it set out before the tap was made
                lost = _union(held[0].loss_mask, frame.loss_mask, self._fresh.lost if self._fresh else None)
                self._fresh = Pair(held[0], frame, in_step, lost)


def _union(*masks: np.ndarray | None) -> np.ndarray | None:
    import numpy as np  # `validate` loads this module, and needs no NumPy

    given = [mask for mask in masks if mask is not None]
    return np.any([mask for mask in given if mask.shape == given[0].shape], axis=0) if given else None
