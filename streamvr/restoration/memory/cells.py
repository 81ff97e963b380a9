"""The kernels that work on cells: gathering the differences around each, and judging it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    codelet,
    fence,
    loop,
    maximum,
    pick,
    total,
    vectors,
    when,
)
from streamvr.restoration.memory.network import FEATURES, HIDDEN, OUTPUTS
from streamvr.restoration.memory.rule import REACH, Levels, Seen, State, judge

BLOCK = 4  # cells on a side of the blocks that a denoiser is asked for
TILE = 16  # cells in a row of a tile, which is a block high. No processor has longer vectors.
SIDE = TILE  # spare columns in a map
MEAN, ENERGY, TEXTURE, WEIGHT, BLUE, RED = SUMS = range(6)  # the fields of the map of differences
NO_WEIGHT = 0.02  # pulls the light to zero where no cell has a say

# The weights of the cells to either side, down and across.
NEAR = {-1: 0.25, 0: 0.5, 1: 0.25}
BROAD = dict.fromkeys(range(-2, 3), 1 / 5)
WIDE = dict.fromkeys(range(-REACH, REACH + 1), 1 / (2 * REACH + 1))

_WINDOWS = [WIDE] * 4 + [BROAD] + [NEAR] * len(SUMS)
_COLUMN_SUMS, _SEEN = len(_WINDOWS), len(Seen._fields)
_UNROLLED = 8  # hidden units


@kernel
def repeat_edges(sums: np.ndarray) -> None:
    """Fill the spare cells within reach from the nearest real ones."""
    for field in range(len(sums)):
        cells = sums[field]
        for y in range(REACH, len(cells) - REACH):
            for x in range(REACH):
                cells[y, SIDE - 1 - x], cells[y, x - SIDE] = cells[y, SIDE], cells[y, -SIDE - 1]
        for y in range(REACH):
            for x in range(cells.shape[1]):
                cells[y, x], cells[-1 - y, x] = cells[REACH, x], cells[-1 - REACH, x]


@kernel
def gather_rows(sums: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What is `Seen` in these rows of cells, as [row, field, column]."""
    columns = np.empty((_COLUMN_SUMS, sums.shape[2]), np.float32)
    seen = np.empty((len(rows), _SEEN, sums.shape[2] - 2 * SIDE), np.float32)
    everywhere = np.ones(sums.shape[2] // TILE, np.int8)
    for index in range(len(rows)):
        _gather_row(sums, REACH + rows[index], everywhere, columns, seen[index])
    return seen


@kernel
def judge_rows(
    sums: np.ndarray,
    state: np.ndarray,
    verdict: np.ndarray,
    levels: np.ndarray,
    units: np.ndarray,
    biases: np.ndarray,
    offset: np.ndarray,
    awake: np.ndarray,
    first: int,
    end: int,
) -> None:
    """Update the `State` and write the `Verdict` of the `awake` tiles in these rows.

    A unit's row has its weights in, then out.
    """
    columns = np.empty((_COLUMN_SUMS, sums.shape[2]), np.float32)
    seen = np.empty((_SEEN, sums.shape[2] - 2 * SIDE), np.float32)
    for row in range(REACH + first, REACH + end):
        tiles = awake[(row - REACH) // BLOCK]
        _gather_row(sums, row, tiles, columns, seen)
        _judge(seen, state, verdict, levels, units, biases, offset, tiles, row)


@kernel
def unexplained(shares: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The mean of (1 - share)² in each block."""
    blocks = np.zeros((rows, columns), np.float32)
    for y in range(rows * BLOCK):
        line, sums = shares[REACH + y, SIDE:], blocks[y // BLOCK]
        for column in range(columns):
            for x in range(BLOCK):
                rest = np.float32(1) - line[column * BLOCK + x]
                sums[column] += rest * rest * np.float32(1 / BLOCK**2)
    return blocks


@kernel
def _gather_row(sums: np.ndarray, row: int, tiles: np.ndarray, columns: np.ndarray, seen: np.ndarray) -> None:
    _gather(sums, row, tiles, columns, seen)


def awake_groups(tiles: Memory) -> Iterator[Index]:
    """A `loop` over the vectors of cells in the tiles that are awake. The outer two are spare."""
    for group in loop((tiles.shape[0] - 2) * (TILE // WIDTH)):
        with when(tiles.index(1 + group * WIDTH // TILE) > 0):
            yield group


def _groups_in_reach(tiles: Memory) -> Iterator[Index]:
    """The same with one more on each side, counted from the start of the spare columns."""
    for step in loop((tiles.shape[0] - 2) * (TILE // WIDTH) + 2):
        group = step + (SIDE // WIDTH - 1)
        before, after = group * WIDTH - REACH, (group + 1) * WIDTH + (REACH - 1)
        near = (pick(x < 0, 0, pick(x < tiles.shape[0] * TILE, x, group * WIDTH)) for x in (before, after))
        with when(sum((tiles.index(x // TILE) for x in near), tiles.index(group * WIDTH // TILE)) > 0):
            yield group


@codelet
def _gather(sums: Memory, row: Index, tiles: Memory, columns: Memory, seen: Memory) -> None:
    for group in _groups_in_reach(tiles):
        here = sums.at(0, row, group * WIDTH)
        plain = [{y: here[field, y] for y in WIDE} for field in SUMS]
        weighted = [{y: plain[WEIGHT][y] * plain[field][y] for y in WIDE} for field in (MEAN, BLUE, RED)]
        _store(
            columns.at(0, group * WIDTH),
            map(window, [plain[WEIGHT], *weighted, plain[MEAN], *plain], _WINDOWS),
        )
    for group in awake_groups(tiles):
        x = SIDE + group * WIDTH
        wide_quiet, *weighed, broad_mean, mean, energy, texture, quiet, blue, red = (
            window({dx: columns[field, x + dx] for dx in weights}, weights)
            for field, weights in enumerate(_WINDOWS)
        )
        scale = 1 / (wide_quiet + NO_WEIGHT)
        light, blue_light, red_light = (each * scale for each in weighed)
        blue, red = blue - blue_light, red - red_light
        luma = (
            sums[MEAN, row, x],
            sums[ENERGY, row, x],
            mean,
            energy,
            broad_mean,
            light,
            quiet,
            wide_quiet,
            texture,
        )
        _store(seen.at(0, group * WIDTH), Seen(*luma, blue_light, red_light, blue * blue + red * red))


@codelet
def _judge(
    seen: Memory,
    state: Memory,
    verdict: Memory,
    levels: Memory,
    units: Memory,
    biases: Memory,
    offset: Memory,
    tiles: Memory,
    row: Index,
) -> None:
    units = units.shaped(HIDDEN, FEATURES + OUTPUTS)

    def network(features: Sequence[Lanes]) -> list[Lanes]:
        inputs, hidden = vectors(FEATURES), vectors(HIDDEN)
        _store(inputs, features)
        for batch in loop(HIDDEN // _UNROLLED):
            first = batch * _UNROLLED
            starts = map(biases.at(first).broadcast, range(_UNROLLED))
            sums = _layer(inputs, units.at(first).broadcast, starts)
            _store(hidden.at(first), (maximum(each, 0) for each in sums))
        starts = map(offset.broadcast, range(OUTPUTS))
        return _layer(hidden, lambda output, unit: units.broadcast(unit, FEATURES + output), starts)

    for group in awake_groups(tiles):
        own, result = (each.at(0, row, SIDE + group * WIDTH) for each in (state, verdict))
        given = Levels(*map(levels.broadcast, range(len(Levels._fields))))
        after, found = judge(
            load_record(Seen, seen.at(0, group * WIDTH)), load_record(State, own), given, network
        )
        _store(own, after)
        _store(result, found)


def _layer(inputs: Memory, weight: Callable[[int, int], Lanes], biases: Iterable[Lanes]) -> list[Lanes]:
    """Weighted sums, one input at a time, so that all the sums stay in registers."""
    sums = list(biases)
    for i in range(inputs.shape[0]):
        fence(inputs)
        sums = [each + inputs[i] * weight(output, i) for output, each in enumerate(sums)]
    return sums


def window(values: Mapping[int, Lanes], weights: Mapping[int, float]) -> Lanes:
    return total([values[place] * weight for place, weight in weights.items()])


def load_record(record: Any, fields: Memory) -> Any:
    return record(*(fields[field] for field in range(len(record._fields))))


def _store(fields: Memory, values: Iterable[Lanes]) -> None:
    for field, value in enumerate(values):
        fields[field] = value
