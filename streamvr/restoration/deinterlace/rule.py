"""How a field's missing rows are made, as plain NumPy. `kernel.py` compiles the same formulas.

A missing sample starts as an interpolation of its own field. Fourteen *corrections* are added to that: from
the fields before and after, moved along the motion and unmoved, and from slanted edges. A small network
weighs them for each *cell*, from the size of some *clues* in and around it. Where the picture is still, the
other fields' rows are taken as they are. scripts/fitting/fit_deinterlace.py fits the network.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamvr.kernels.canvas import MARGIN
from streamvr.kernels.lanes import plain_rough_log

ROWS, COLUMNS = 2, 4  # of missing samples in a cell
CLUES, FACTS, HIDDEN, CORRECTIONS = 16, 7, 16, 14
INPUTS = 2 * CLUES + FACTS + 1
LEVEL = 256  # one 8-bit level, on a canvas
FLOOR = 0.25  # levels, added before the logarithm
STILL = 0.4  # levels
MODEL = Path(__file__).with_name("weights.txt")

Reader = Callable[[int, int], Any]  # the samples so many rows down and columns across
Choice = Callable[[Any, Any], Any]  # a maximum or a minimum, of arrays or of lanes


class Around(NamedTuple):
    """The fields about a missing sample. The first three have their row 0 above it, and the others on it."""

    own: Any
    earlier: Any  # two fields before
    later: Any
    previous: Any
    next: Any
    moved_previous: Any
    moved_next: Any


class Weights(NamedTuple):
    """Each has a row for each input, and those of the hidden layers a last one for the offsets."""

    first: np.ndarray
    second: np.ndarray
    last: np.ndarray


@cache
def fitted_weights() -> Weights:
    """The file has a column for each hidden unit."""
    first, second, last = np.split(np.loadtxt(MODEL, np.float32), [INPUTS + 1, INPUTS + HIDDEN + 2])
    return Weights(first, second, np.ascontiguousarray(last.T))


def interpolated(own: Reader, row: int = 0) -> Any:
    """Lanczos's filter, halfway between two rows."""
    near, middle, far = (own(row - i, 0) + own(row + 1 + i, 0) for i in range(3))
    return near * (225 / 368) - middle * (50 / 368) + far * (9 / 368)


def _news(own: Reader, other: Reader) -> tuple[Any, Any, Any]:
    """What another field adds to the interpolation: here, smoothed down the picture, and as a slope."""
    above, here, below = (other(row, 0) - interpolated(own, row) for row in (-1, 0, 1))
    return here, (above + below) * 0.25 + here * 0.5, (above - below) * 0.5


def clues(at: Around) -> list[Any]:
    """True detail between the rows changes from row to row, but a wrong vector's error is smooth."""
    own, start = at.own, interpolated(at.own)
    behind, ahead = _news(own, at.moved_previous), _news(own, at.moved_next)
    return [
        at.previous(0, 0) - at.next(0, 0),
        own(0, 0) - at.earlier(0, 0),
        own(0, 0) - at.later(0, 0),
        at.previous(0, 0) - start,
        at.next(0, 0) - start,
        *behind[:2],
        *ahead[:2],
        behind[0] - ahead[0],
        (own(0, 0) + own(1, 0)) * 0.5 - start,
        *(own(0, slant) - own(1, -slant) for slant in range(-2, 3)),
    ]


def is_still(sizes: list[Any], most: Choice, least: Choice) -> Any:
    """From the sizes of the first five clues: nothing changes, or there is nothing to see either way."""
    return least(most(most(sizes[0], sizes[1]), sizes[2]), most(sizes[3], sizes[4])) < STILL


def corrections(at: Around) -> list[Any]:
    own, start = at.own, interpolated(at.own)
    sums, steps = ({x: (own(0, x) + own(1, x) * sign) * 0.5 for x in range(-2, 3)} for sign in (1, -1))
    return [
        at.previous(0, 0) - start,
        at.next(0, 0) - start,
        *_news(own, at.moved_previous),
        *_news(own, at.moved_next),
        sums[0] - start,
        (own(-1, 0) + own(2, 0)) * 0.25 - sums[0] * 0.5,
        *((steps[x] - steps[-x]) * 0.5 for x in (1, 2)),
        *((sums[x] + sums[-x]) * 0.5 - sums[0] for x in (1, 2)),
    ]


STILL_GAINS = (0.5, 0.5) + (0.0,) * (CORRECTIONS - 2)


def bounded(at: Around, most: Choice, least: Choice) -> Any:
    """The cheap way, which is yadif's: the interpolation, but no further from weaving than things change."""
    change = abs(at.previous(0, 0) - at.next(0, 0))
    for other in (at.earlier, at.later):
        change = most(change, abs(at.own(0, 0) - other(0, 0)) + abs(at.own(1, 0) - other(1, 0)))
    woven = at.previous(0, 0) + at.next(0, 0)
    return least(most(interpolated(at.own), (woven - change) * 0.5), (woven + change) * 0.5)


class Task(NamedTuple):
    """One plane of one field, whose missing rows are wanted."""

    canvases: Around  # the `samples` of each
    parity: int  # 0 for a top field
    shape: tuple[int, int]  # of the whole plane
    facts: np.ndarray  # by row of motion blocks, fact, and column of cells
    block_rows: int  # rows of cells in a motion block

    @property
    def cells(self) -> tuple[int, int]:
        return -(-self.shape[0] // (2 * ROWS)), -(-self.shape[1] // COLUMNS)

    @property
    def edges(self) -> np.ndarray:
        """1 for a row of cells that holds the plane's first or last row, which has one neighbour alone."""
        edges = np.zeros(self.cells[0], np.float32)
        for row in (0, self.shape[0] - 1):
            edges[row // (2 * ROWS)] += row % 2 != self.parity
        return edges


def readers(task: Task, border: int = 0) -> Around:
    """They give levels by (row of cells, row, column of cells, column), with a `border` of more cells."""
    rows, columns = (count + 2 * border for count in task.cells)

    def reader(samples: np.ndarray, up: int) -> Reader:
        levels, top, left = (
            samples / np.float32(LEVEL),
            MARGIN - border * ROWS - up,
            MARGIN - border * COLUMNS,
        )
        return lambda y, x: levels[top + y :, left + x :][: rows * ROWS, : columns * COLUMNS].reshape(
            rows, ROWS, columns, COLUMNS
        )

    return Around(*(reader(each, task.parity * (i < 3)) for i, each in enumerate(task.canvases)))


def plain_inputs(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """The network's inputs for each cell, on the last axis, and which cells are still."""
    rows, columns = task.cells
    sums = np.abs(clues(readers(task, border=1))).sum(axis=2) @ np.ones(COLUMNS, np.float32)
    near = [sums[:, y : y + rows, x : x + columns] / (ROWS * COLUMNS) for y in range(3) for x in range(3)]
    own, wide = near[4], np.mean(near, axis=0)
    facts = task.facts.repeat(task.block_rows, axis=0)[:rows, :, :columns].swapaxes(0, 1)
    edges = np.broadcast_to(task.edges[:, None], (1, rows, columns))
    inputs = np.concatenate([plain_rough_log(own + FLOOR), plain_rough_log(wide + FLOOR), facts, edges])
    return np.moveaxis(inputs, 0, -1), is_still(list(np.maximum(own, wide)), np.maximum, np.minimum)


def layers(weights: Weights, inputs: np.ndarray) -> list[np.ndarray]:
    """The inputs, the two hidden layers, and the gains on the corrections."""
    values = [inputs]
    for layer in weights[:2]:
        values.append(np.maximum(values[-1] @ layer[:-1] + layer[-1], 0))
    return [*values, values[-1] @ weights.last]


def plain_missing_rows(task: Task, weights: Weights) -> np.ndarray:
    """In 8-bit levels, unrounded, and for whole cells."""
    at, (inputs, still) = readers(task), plain_inputs(task)
    gains = np.where(still[..., None], STILL_GAINS, layers(weights, inputs)[-1])
    rows = interpolated(at.own) + np.einsum("yxk,kyrxc->yrxc", gains, corrections(at))
    return rows.reshape(len(rows) * ROWS, -1)
