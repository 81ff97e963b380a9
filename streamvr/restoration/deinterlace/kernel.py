"""`rule.py` in vector code. A lane holds a sample, but in the network it holds a cell."""

from typing import Any

import numpy as np

from streamvr.kernels.canvas import MARGIN
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    aligned_empty,
    anywhere,
    codelet,
    constant,
    loop,
    maximum,
    minimum,
    rough_log,
    shuffle,
    total,
    vectors,
    when,
    where,
)
from streamvr.kernels.pool import parallel_map, stripes
from streamvr.restoration.deinterlace import rule
from streamvr.restoration.deinterlace.rule import (
    CLUES,
    COLUMNS,
    CORRECTIONS,
    FACTS,
    HIDDEN,
    INPUTS,
    LEVEL,
    ROWS,
    Around,
    Task,
    Weights,
)

_GROUP = COLUMNS * WIDTH  # the samples across one vector of cells
_STRIPE_CELLS = 20_000  # in a job


def missing_rows(task: Task, weights: Weights, depth: int) -> np.ndarray:
    """A plane in which only the missing rows are set."""
    (rows, columns), plane, edges = task.cells, _blank(task, depth), task.edges
    facts = np.zeros((len(task.facts), FACTS, plane.shape[1] // COLUMNS), np.float32)
    facts[..., :columns] = task.facts[..., :columns]

    def fill(stripe: tuple[int, int]) -> None:
        sums = aligned_empty(3, CLUES, facts.shape[2] + WIDTH)
        given = facts, task.block_rows, edges, *weights
        _fill(tuple(task.canvases), task.parity, *given, *stripe, sums, plane, *_range(depth))

    parallel_map(fill, stripes(rows, max(_STRIPE_CELLS // columns, 1)))
    return plane[: task.shape[0], : task.shape[1]]


def bounded_rows(task: Task, depth: int) -> np.ndarray:
    """The same by `rule.bounded`, which needs no motion."""
    plane = _blank(task, depth)
    _fill_bounded(tuple(task.canvases), task.parity, plane, *_range(depth))
    return plane[: task.shape[0], : task.shape[1]]


def _blank(task: Task, depth: int) -> np.ndarray:
    shape = task.cells[0] * 2 * ROWS, -(-task.shape[1] // _GROUP) * _GROUP
    return np.empty(shape, np.uint8 if depth == 8 else np.uint16)


def _range(depth: int) -> tuple[float, float]:
    """The factor from a canvas's samples to those of this depth, and the largest of them."""
    return 2.0 ** (depth - 16), 2.0**depth - 1


@kernel
def _fill(
    canvases: Any,
    parity: int,
    facts: np.ndarray,
    block_rows: int,
    edges: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    last: np.ndarray,
    start: int,
    end: int,
    sums: np.ndarray,
    plane: np.ndarray,
    scale: float,
    peak: float,
) -> None:
    """`sums` holds the clues of the last three rows of cells, each from one cell left of the picture."""
    gains = np.zeros((CORRECTIONS, sums.shape[2]), np.float32)
    for row in range(start - 2, end):
        _measure(sums, (row + 4) % 3, MARGIN + (row + 1) * ROWS, parity, *canvases)
        if row >= start:
            _weigh(sums, row % 3, facts, row // block_rows, edges[row], first, second, last, gains)
            _correct(gains, plane, row * ROWS, parity, scale, peak, *canvases)


def _readers(canvases: tuple[Memory, ...], parity: Index, y: Index, x: Index) -> list[Around]:
    """For each row of a cell."""
    origins = [canvas.at(y - parity if i < 3 else y, x) for i, canvas in enumerate(canvases)]

    def reader(origin: Memory, row: int) -> rule.Reader:
        return lambda down, across: origin[row + down, across]

    return [Around(*(reader(origin, row) for origin in origins)) for row in range(ROWS)]


def _pair_sums(a: Lanes, b: Lanes) -> Lanes:
    return shuffle(a, b, range(0, 2 * WIDTH, 2)) + shuffle(a, b, range(1, 2 * WIDTH, 2))


@codelet
def _measure(sums: Memory, slot: Index, y: Index, parity: Index, *canvases: Memory) -> None:
    columns = vectors(CLUES, COLUMNS)
    for group in loop(sums.shape[2] // WIDTH):
        for part in loop(COLUMNS):
            rows = _readers(canvases, parity, y, group * _GROUP + part * WIDTH + (MARGIN - COLUMNS))
            for clue, (upper, lower) in enumerate(zip(*map(rule.clues, rows), strict=True)):
                columns[clue, part] = abs(upper) + abs(lower)
        for each in loop(CLUES):
            a, b, c, d = (columns[each, part] for part in range(COLUMNS))
            sums[slot, each, group * WIDTH] = _pair_sums(_pair_sums(a, b), _pair_sums(c, d))


def _layer(inputs: Memory, weights: Memory, outputs: Memory, hidden: bool) -> None:
    """Half of the outputs at a time, which is as many as the registers hold."""
    count, half = inputs.shape[0], outputs.shape[0] // 2
    weights = weights.shaped(count + hidden, 2, half)
    for side in loop(2):
        sums = [weights.broadcast(count, side, unit) if hidden else constant(0) for unit in range(half)]
        for i in range(count):
            value = inputs[i]
            sums = [each + value * weights.broadcast(i, side, unit) for unit, each in enumerate(sums)]
        for unit, each in enumerate(sums):
            outputs[side * half + unit] = maximum(each, 0) if hidden else each


@codelet
def _weigh(
    sums: Memory,
    slot: Index,
    facts: Memory,
    block: Index,
    edge: Lanes,
    first: Memory,
    second: Memory,
    last: Memory,
    gains: Memory,
) -> None:
    inputs, sizes, answers = vectors(INPUTS), vectors(CLUES), vectors(CORRECTIONS)
    hidden = vectors(HIDDEN), vectors(HIDDEN)
    for group in loop(facts.shape[2] // WIDTH):
        x = group * WIDTH
        for clue in loop(CLUES):
            own = sums[slot, clue, x + 1] / (ROWS * COLUMNS * LEVEL)
            near = total([sums[y, clue, x + i] for y in range(3) for i in range(3)])
            wide = near / (9 * ROWS * COLUMNS * LEVEL)
            inputs[clue], inputs[clue + CLUES] = rough_log(own + rule.FLOOR), rough_log(wide + rule.FLOOR)
            sizes[clue] = maximum(own, wide)
        still = rule.is_still([sizes[clue] for clue in range(CLUES)], maximum, minimum)
        with when(anywhere(where(still, 0, 1) > 0)):
            for fact in range(FACTS):
                inputs[2 * CLUES + fact] = facts[block, fact, x]
            inputs[INPUTS - 1] = edge
            _layer(inputs, first, hidden[0], hidden=True)
            _layer(hidden[0], second, hidden[1], hidden=True)
            _layer(hidden[1], last, answers, hidden=False)
        for i, gain in enumerate(rule.STILL_GAINS):
            gains[i, x] = where(still, gain, answers[i])


@codelet
def _correct(
    gains: Memory, plane: Memory, y: Index, parity: Index, scale: Lanes, peak: Lanes, *canvases: Memory
) -> None:
    for part in loop(plane.shape[1] // WIDTH):
        rows = _readers(canvases, parity, y + MARGIN, part * WIDTH + MARGIN)
        values = [rule.interpolated(at.own) for at in rows]
        for i, corrections in enumerate(zip(*map(rule.corrections, rows), strict=True)):
            cells = gains[i, part * (WIDTH // COLUMNS)]
            gain = shuffle(cells, cells, [lane // COLUMNS for lane in range(WIDTH)])
            values = [value + gain * each for value, each in zip(values, corrections, strict=True)]
        _store([value * scale for value in values], plane.at(y * 2 + 1 - parity, part * WIDTH), peak)


@kernel
def _fill_bounded(canvases: Any, parity: int, plane: np.ndarray, scale: float, peak: float) -> None:
    for y in range(0, len(plane) // 2, ROWS):
        _bound(plane, y, parity, scale, peak, *canvases)


@codelet
def _bound(plane: Memory, y: Index, parity: Index, scale: Lanes, peak: Lanes, *canvases: Memory) -> None:
    for part in loop(plane.shape[1] // WIDTH):
        rows = _readers(canvases, parity, y + MARGIN, part * WIDTH + MARGIN)
        values = [rule.bounded(at, maximum, minimum) * scale for at in rows]
        _store(values, plane.at(y * 2 + 1 - parity, part * WIDTH), peak)


def _store(values: list[Lanes], plane: Memory, peak: Lanes) -> None:
    for row, value in enumerate(values):
        plane[2 * row] = minimum(maximum(value, 0), peak)
