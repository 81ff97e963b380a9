"""Studying a hole: which references to use, how things move around it and through it, and the guesses."""

import numpy as np

from streamvr.restoration.conceal.blocks import CELL
from streamvr.restoration.conceal.damaged import BLOCK, Reference
from streamvr.restoration.conceal.guesses import Trail, guess
from streamvr.restoration.conceal.hole import Hole
from streamvr.restoration.conceal.motion import Motion, View, corners_of, measure, views
from streamvr.restoration.conceal.site import Site, grown, spread

_CELLS = BLOCK // CELL  # on a block's side
_LARGE = 400  # blocks; a larger hole is studied at half size
_WIDE = 1000  # pixels; so is any in a wider picture, where things also move further
_FURTHEST = 10  # frames; motion can't be followed over more


class Analysis:
    """`guesses` has those for each of `sources`: the nearest reference, or one on either side."""

    def __init__(self, site: Site) -> None:
        self.site = site
        wide = site.damaged.planes[0].shape[1] >= _WIDE
        self.margin = 6 if wide else 4  # blocks, which bounds the motion
        lost, known = site.lost(self.margin), site.known(self.margin)
        self._shrink = _CELLS if wide or lost.sum() > _LARGE else 1
        self._reach = (self.margin - 1) * BLOCK // self._shrink
        cells = (_CELLS // self._shrink,) * 2
        self._hole = hole = Hole(spread(lost, cells), spread(known, cells))
        self.has_rim = len(hole.rim) > 0
        self._covered = grown(spread(site.lost(1), (_CELLS, _CELLS))) > 0

        references = nearest(site.damaged.references)
        self.sources = references if references[0].distance * references[-1].distance < 0 else references[:1]
        picture, *others = (view.shrunk(self._shrink) for view in views(site, references, self.margin))
        sources = others[: len(self.sources)]
        rims = [measure(picture, view, hole.rim, self._reach) if self.has_rim else None for view in sources]
        trails = self._trails(others, references, rims[0]) if len(references) == 2 else [None]
        self.guesses = [guess(hole, picture, *each) for each in zip(sources, rims, trails, strict=False)]

    def _trails(self, pair: list[View], references: list[Reference], rim: Motion | None) -> list[Trail]:
        """From the nearer reference to the other, and back."""
        (source, partner), (near, far), cells = pair, (each.distance for each in references), self._hole.cells
        if rim:
            shift = self._hole.filled(rim.vectors)
        else:
            shift = measure(source, partner, cells, self._reach).vectors * near / (far - near)
        shift = np.rint(shift).astype(np.intp)
        forth, corners = measure(source, partner, cells, self._reach, shift), corners_of(cells) + shift
        back = Motion(-forth.vectors, forth.differences)
        return [
            Trail(partner, corners, forth, near / (far - near)),
            Trail(source, corners + np.rint(forth.vectors), back, far / (near - far)),
        ]

    def cells_of(self, plane: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A plane's own cells in a margin of one block, the hole's cell for each, and the vectors' scale."""
        down, across = (BLOCK // size for size in self.site.block(plane))
        inner = (self.margin - 1) * _CELLS
        index = spread(self._hole.index, (self._shrink, self._shrink))[inner:-inner, inner:-inner]
        index = np.where(self._covered, index, -1)
        index = np.maximum(index[::down], index[down - 1 :: down])
        index = np.maximum(index[:, ::across], index[:, across - 1 :: across])
        scale = np.array([self._shrink / down, self._shrink / across], np.float32)
        return np.argwhere(index >= 0), index[index >= 0], scale


def nearest(references: list[Reference]) -> list[Reference]:
    """One on either side if there are, and otherwise two on one side. The nearer comes first."""
    ordered = sorted(references, key=lambda reference: (abs(reference.distance), reference.distance))
    opposite = [reference for reference in ordered if reference.distance * ordered[0].distance < 0]
    return [ordered[0], *(each for each in (opposite or ordered[1:])[:1] if abs(each.distance) <= _FURTHEST)]
