"""The data of HEVC slices without residuals (ITU-T H.265, 7.3.8). Contexts carry the standard's values."""

from abc import ABC, abstractmethod

import numpy as np

from streamvr.media.bitstreams.bits import fixed
from streamvr.media.bitstreams.cabac import Encoder
from streamvr.media.bitstreams.hevc_syntax import Slice
from streamvr.restoration.conceal.damaged import BLOCK

_SMALLEST = 8  # the side of a coding block


class _Trees(ABC):
    """One slice's coding trees, split down to blocks of `size` and further only at the picture's edge."""

    def __init__(self, like: Slice, size: int, split_contexts: tuple[int, ...]) -> None:
        self._sps, self._pps, self._size, self._split_contexts = like.sps, like.pps, size, split_contexts
        self._encoder = Encoder()
        self._decide = self._encoder.decision

    def write(self, row: int, columns: range) -> str:
        size = self._sps.tree_size
        self._origin = row * size, columns.start * size
        for column in columns:
            if column > columns.start:
                self._encoder.go_on()
            self._write_tree(row * size, column * size, size)
        return self._encoder.finish()

    def _write_tree(self, y: int, x: int, size: int) -> None:
        sps = self._sps
        inside = y + size <= sps.height and x + size <= sps.width
        split = size > sps.smallest_block and (size > self._size or not inside)
        if inside and size > sps.smallest_block:
            deeper_neighbours = ((y > self._origin[0]) + (x > self._origin[1])) * split
            self._decide(("split", self._split_contexts[deeper_neighbours]), split)
        if split:
            for top in range(y, min(y + size, sps.height), size // 2):
                for left in range(x, min(x + size, sps.width), size // 2):
                    self._write_tree(top, left, size // 2)
            return
        if self._pps.lossless_blocks:
            self._decide(("lossless", 154), False)
        self._write_block(y, x, size)

    @abstractmethod
    def _write_block(self, y: int, x: int, size: int) -> None: ...


class IntraTrees(_Trees):
    def __init__(self, like: Slice) -> None:
        super().__init__(like, like.sps.tree_size, (139,))

    def _write_block(self, y: int, x: int, size: int) -> None:
        sps = self._sps
        if size == sps.smallest_block:
            self._decide(("whole", 184), True)
        if size in sps.raw_sizes:
            self._encoder.go_on()
        self._decide(("likely mode", 184), True)
        self._encoder.bypass("0")
        if sps.chroma_format:
            self._decide(("chroma mode", 63), False)
        self._write_transform(size, 0)

    def _write_transform(self, size: int, depth: int) -> None:
        smallest, largest, deepest = self._sps.transforms
        split = size > largest
        if not split and size > smallest and depth < deepest:
            self._decide((f"split {size}", 153 if size == 32 else 138), False)
        if depth == 0 and self._sps.chroma_format:
            for _ in range(4 if self._sps.chroma_format == 2 and (not split or size == _SMALLEST) else 2):
                self._decide(("chroma residual", 94), False)
        if split:
            for _ in range(4):
                self._write_transform(size // 2, depth + 1)
        else:
            self._decide(("luma residual", 111 if depth else 141), False)


class MovingTrees(_Trees):
    def __init__(self, like: Slice, vectors: np.ndarray) -> None:
        super().__init__(like, BLOCK, (107, 139, 126))
        self._vectors = vectors
        self._coded: dict[tuple[int, int], list[int]] = {}  # the vector at each 8×8 block so far

    def _write_block(self, y: int, x: int, size: int) -> None:
        vector, decide = self._vectors[y // BLOCK, x // BLOCK].tolist(), self._decide
        top, left, bottom, right = (each // _SMALLEST for each in (y, x, y + size, x + size))
        around = (bottom, left - 1), (bottom - 1, left - 1), (top - 1, right), (top - 1, right - 1)
        predictor = next(filter(None, map(self._coded.get, around)), [0, 0])
        self._coded |= {(row, column): vector for row in range(top, bottom) for column in range(left, right)}
        decide(("skip", 197), False)
        decide(("intra", 149), False)
        decide(("whole", 154), True)
        decide(("merge", 110), False)
        change = [vector[axis] - predictor[axis] for axis in (1, 0)]
        for part in change:
            decide(("above 0", 140), part != 0)
        for part in filter(None, change):
            decide(("above 1", 198), abs(part) > 1)
        for part in filter(None, change):
            rest = format(abs(part), "b")[1:]  # for a first-order Exp-Golomb code of the size less two
            self._encoder.bypass(("1" * (len(rest) - 1) + "0" + rest if rest else "") + fixed(part < 0, 1))
        decide(("predictor", 168), False)
        decide(("residual", 79), False)
