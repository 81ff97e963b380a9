"""What a repair is given."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamvr.frame import Planes

BLOCK = 16


class Reference(NamedTuple):
    planes: Planes
    distance: float  # in frames; negative for an earlier picture


class Damaged(NamedTuple):
    """A picture to repair in place. The references have its layout, and come in any order."""

    planes: Planes
    depth: int
    lost: np.ndarray  # True for each lost 16×16 block
    references: list[Reference]
    intra: bool  # it was coded without reference to other pictures
    # For each slice that may have lost bytes: the turn in which it decoded each block, or -1.
    doubted: Sequence[np.ndarray] = ()
