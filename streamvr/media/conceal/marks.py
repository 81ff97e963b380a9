"""Marks in a decoder's spare memory, which show the blocks that it did not write."""

import av
import numpy as np

from streamvr.media.conceal.loop import all_blocks, planes_of
from streamvr.restoration.conceal.damaged import BLOCK

# In the fourth row of each block, which no deblocking filter reaches. They are in 8-bit levels.
_ROW = 3
_MARK = np.array([37, 201, 90, 235, 20, 160, 66, 222])
_TOLERANCE = 8  # the decoder can still add a sample offset of up to 7 levels


class Marks:
    def __init__(self) -> None:
        self._marked: set[int] = set()  # the addresses of the memory that bears marks
        self._layout: tuple[object, ...] = ()
        self._places = np.zeros((0, 0, len(_MARK)), np.intp)
        self._mark, self._tolerance = _MARK, _TOLERANCE

    def put(self, image: av.VideoFrame) -> None:
        """Mark a picture that neither the decoder nor anyone else will read again."""
        if _layout(image) == self._layout[:-1]:
            self._samples(image)[self._places] = self._mark
            self._marked.add(image.planes[0].buffer_ptr)

    def find(self, image: av.VideoFrame, tree_size: int, first_tree: int) -> np.ndarray | None:
        """The lost 16×16 blocks of a new picture, whose first slice starts at `first_tree`."""
        if (layout := (*_layout(image), tree_size)) != self._layout:
            self._lay_out(image, tree_size)
            self._layout = layout
        samples, address = self._samples(image)[self._places], image.planes[0].buffer_ptr
        if address in self._marked:
            self._marked.remove(address)
            # Both are unsigned, so a sample that is too low wraps around and is too high.
            unlike = (samples - (self._mark - self._tolerance) > 2 * self._tolerance).view(np.uint64)
            lost = unlike[..., 0] == 0
        else:
            lost = self._never_written(image, samples, tree_size)
            lost.flat[: first_tree * (not lost.any())] = True
        if not lost.any():
            return None
        rows, columns = all_blocks(image).shape
        return lost.repeat(tree_size // BLOCK, axis=0).repeat(tree_size // BLOCK, axis=1)[:rows, :columns]

    def _never_written(self, image: av.VideoFrame, samples: np.ndarray, tree_size: int) -> np.ndarray:
        """New memory is all zeros: a green that no picture holds, or a black that grey and RGB ones do."""
        luma, *chroma = planes_of(image)
        lost = samples.max(axis=2) <= self._tolerance
        lost &= bool(chroma) and not image.format.is_rgb
        for plane in chroma:
            down, across = (
                tree_size * part // whole for part, whole in zip(plane.shape, luma.shape, strict=True)
            )
            lost &= plane[2::down, 2::across] <= self._tolerance
        return lost

    def _lay_out(self, image: av.VideoFrame, tree_size: int) -> None:
        luma, shift = planes_of(image)[0], image.format.components[0].bits - 8
        rows = np.arange(_ROW, image.height, tree_size) * (luma.strides[0] // luma.itemsize)
        columns = np.arange(0, image.width - len(_MARK) + 1, tree_size)
        self._places = (rows[:, None] + columns)[..., None] + np.arange(len(_MARK))
        self._mark, self._tolerance = (_MARK << shift).astype(luma.dtype), _TOLERANCE << shift
        self._marked.clear()

    def _samples(self, image: av.VideoFrame) -> np.ndarray:
        return np.frombuffer(image.planes[0], self._mark.dtype)  # type: ignore


def _layout(image: av.VideoFrame) -> tuple[object, ...]:
    return image.width, image.height, image.format.name, image.planes[0].line_size
