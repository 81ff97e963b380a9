"""The motion of chosen cells, measured on the samples that are known."""

from functools import cache, cached_property
from typing import NamedTuple

import cv2
import numpy as np

from streamvr.restoration.conceal.blocks import CELL, search
from streamvr.restoration.conceal.damaged import BLOCK, Damaged, Reference
from streamvr.restoration.conceal.site import Site, sites, spread

_STIFFNESS, _COARSE_STIFFNESS = 0.02, 0.1  # 8-bit levels that a vector pays for each pixel it strays
_COARSE = 4  # the first search is on a picture this much smaller
_MARGIN = 5  # blocks
_AROUND = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])


class Motion(NamedTuple):
    vectors: np.ndarray  # y and x for each window
    differences: np.ndarray  # the mean absolute difference that is left, in 8-bit levels


class View:
    """A site's luma, and which of its samples can be trusted."""

    def __init__(self, samples: np.ndarray, known: np.ndarray, level: float) -> None:
        self.samples, self._known, self._level = samples, known, level

    def shrunk(self, factor: int) -> "View":
        if factor == 1:
            return self
        known = self._known[factor // 2 :: factor, factor // 2 :: factor].copy()
        return View(
            cv2.resize(self.samples, known.shape[::-1], interpolation=cv2.INTER_AREA), known, self._level
        )

    @cached_property
    def coarse(self) -> "View":
        return self.shrunk(2).shrunk(_COARSE // 2)  # halving is OpenCV's fast case

    def differences(self, other: "View", corners: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """What is left of each window at each of its `vectors` into `other`."""
        return self._search(other, corners, vectors, (), 0)[0] / self._level

    def match(
        self,
        other: "View",
        corners: np.ndarray,
        seeds: np.ndarray,
        steps: tuple[float, ...],
        stiffness: float,
    ) -> Motion:
        found = self._search(other, corners, seeds, steps, stiffness)[1]
        return Motion(found[:, :2], found[:, 2] / self._level)

    def _search(
        self,
        other: "View",
        corners: np.ndarray,
        seeds: np.ndarray,
        steps: tuple[float, ...],
        stiffness: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        corners, seeds = np.ascontiguousarray(corners, np.int32), np.ascontiguousarray(seeds, np.float32)
        tried, found = np.empty(seeds.shape[:2], np.float32), np.empty((len(seeds), 3), np.float32)
        settings = np.array(steps, np.float32), stiffness * self._level
        search(self.samples, self._known, other.samples, corners, seeds, *settings, tried, found)
        return tried, found


def views(site: Site, references: list[Reference], margin: int) -> list[View]:
    """The damaged picture, and then each reference."""
    known = spread(site.known(margin), (BLOCK, BLOCK))
    found, whole = [View(site.cut(site.damaged.planes, 0, margin), known, site.level)], np.ones_like(known)
    return found + [
        View(site.cut(reference.planes, 0, margin), whole, site.level) for reference in references
    ]


def corners_of(cells: np.ndarray) -> np.ndarray:
    return cells * CELL - CELL // 2


def measure(view: View, other: View, cells: np.ndarray, reach: int, shift: np.ndarray | int = 0) -> Motion:
    """The motion of `cells` (rows of y and x), up to about `reach`. Their windows are moved by `shift`."""
    corners = corners_of(cells) + shift
    vectors = view.match(
        other, corners, _coarse_seeds(view, other, cells, reach), (2, 1, 1), _STIFFNESS
    ).vectors
    index = np.full(np.array(view.samples.shape) // CELL + 2, -1)
    index[cells[:, 0], cells[:, 1]] = own = np.arange(len(cells))
    around = index[cells[:, :1] + _AROUND[:, 0], cells[:, 1:] + _AROUND[:, 1]]
    seeds = vectors.take(np.where(around < 0, own[:, None], around), axis=0)
    median = np.sort(seeds, axis=1)[:, 2:3]
    return view.match(
        other, corners, np.concatenate([median, seeds], axis=1), (1, 0.5, 0.25, 0.125), _STIFFNESS
    )


def of_lost_blocks(repaired: Damaged) -> np.ndarray:
    """Where each block of a repaired picture came from in its one reference: y and x, or 0 if it arrived."""
    vectors = np.zeros((*repaired.lost.shape, 2), np.float32)
    for site in sites(repaired):
        cuts = [site.cut(planes, 0, _MARGIN) for planes in (repaired.planes, repaired.references[0].planes)]
        picture, source = (View(cut, np.ones(cut.shape, np.uint8), site.level) for cut in cuts)
        blocks = np.argwhere(site.lost(_MARGIN))
        rough = measure(picture.shrunk(2), source.shrunk(2), blocks, (_MARGIN - 1) * CELL).vectors * 2
        found = picture.match(source, blocks * BLOCK, rough[:, None], (0.5, 0.25), _STIFFNESS).vectors
        vectors[site.blocks][repaired.lost[site.blocks]] = found
    return vectors


def _coarse_seeds(view: View, other: View, cells: np.ndarray, reach: int) -> np.ndarray:
    wanted = np.zeros(np.array(view.samples.shape) // (CELL * _COARSE) + 2, bool)
    rows, columns = (cells // _COARSE).T
    wanted[rows, columns] = True
    groups, grid = np.argwhere(wanted), _grid(reach // _COARSE)
    seeds = np.broadcast_to(grid, (len(groups), *grid.shape))
    field = np.zeros((*wanted.shape, 2), np.float32)
    for steps in ((1, 1), (1, 0.5)):  # the second round tries the neighbours' vectors
        found = view.coarse.match(other.coarse, corners_of(groups), seeds, steps, _COARSE_STIFFNESS)
        field[wanted] = found.vectors
        seeds = _with_stillness(field[groups[:, :1] + _AROUND[:, 0], groups[:, 1:] + _AROUND[:, 1]])
    around = field[rows[:, None] + _AROUND[:, 0], columns[:, None] + _AROUND[:, 1]] * _COARSE
    return np.concatenate([around, np.zeros_like(around[:, :1])], axis=1)


def _with_stillness(seeds: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(seeds[:, :1]), seeds], axis=1)


@cache
def _grid(reach: int) -> np.ndarray:
    """Closer where motion is likelier. Stillness comes first, as the others pay for straying from it."""
    outward = [0, 2, *range(4, reach + 1, 3)]
    offsets = outward + [-each for each in outward[1:]]
    return np.array([(y, x) for y in offsets for x in offsets if abs(y) + abs(x) <= reach + 2], np.float32)
