"""The kernels that act on a verdict: learning from a canvas, and blending it with its memory.

They work on the `awake` tiles in some rows of cells. A cell is `down` × `across` samples of the plane.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamvr.kernels.canvas import MARGIN, WHITE
from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import (
    WIDTH,
    Index,
    Lanes,
    Memory,
    codelet,
    loop,
    maximum,
    minimum,
    shuffle,
    where,
)
from streamvr.restoration.memory.cells import BLOCK, SIDE, awake_groups, load_record
from streamvr.restoration.memory.rule import CELL, REACH, Verdict, detail, say


@kernel
def learn_rows(
    picture: np.ndarray,
    memory: np.ndarray,
    gain: float,
    offset: float,
    down: int,
    across: int,
    rates: np.ndarray,
    awake: np.ndarray,
    first: int,
    end: int,
) -> None:
    for row in range(first, end):
        if across == CELL:
            _learn_whole(picture, memory, gain, offset, down, rates, awake[row // BLOCK], row)
        else:
            _learn_halved(picture, memory, gain, offset, down, rates, awake[row // BLOCK], row)


def _learning(across: int) -> Any:
    def learn(
        picture: Memory,
        memory: Memory,
        gain: Lanes,
        offset: Lanes,
        down: Index,
        rates: Memory,
        tiles: Memory,
        row: Index,
    ) -> None:
        inverse_gain = 1 / gain
        for group in awake_groups(tiles):
            for line in loop(down):  # the processor can't foresee scattered tiles, so fetch the next row
                for each in picture, memory:
                    each.prefetch(MARGIN + (row + 1) * down + line, MARGIN + group * across * WIDTH)
            for x, (rate,) in _per_sample(group, across, rates[REACH + row, SIDE + group * WIDTH]):
                for line in loop(down):
                    place = (MARGIN + row * down + line, MARGIN + x)
                    then = memory[place]
                    memory[place] = _clamped(then + ((picture[place] - offset) * inverse_gain - then) * rate)

    return codelet(learn)


_learn_whole, _learn_halved = _learning(CELL), _learning(CELL // 2)


@kernel
def blend_rows(
    picture: np.ndarray,
    memory: np.ndarray,
    result: np.ndarray,
    shown: np.ndarray,
    scalars: np.ndarray,
    down: int,
    across: int,
    offsets: np.ndarray,
    verdict: np.ndarray,
    filtered: np.ndarray,
    awake: np.ndarray,
    first: int,
    end: int,
) -> None:
    """Round the blend into `shown`, which has no margin. `scalars` are as `_blending` names them.

    `result` holds the denoiser's picture where `filtered`, with a row for each row of blocks, is 1.
    Elsewhere it gets the blend, to go on from. If it got that everywhere, a recursive denoiser would take
    in the memory's share again with every frame.
    """
    for row in range(first, end):
        valid, tiles = filtered[row // BLOCK], awake[row // BLOCK]
        if scalars[-1]:
            _blend_luma(picture, memory, result, shown, scalars, down, offsets, verdict, valid, tiles, row)
        elif across == CELL:
            _blend_whole(picture, memory, result, shown, scalars, down, offsets, verdict, valid, tiles, row)
        else:
            _blend_halved(picture, memory, result, shown, scalars, down, offsets, verdict, valid, tiles, row)


def _blending(across: int, luma: bool = False) -> Any:
    def blend(
        picture: Memory,
        memory: Memory,
        result: Memory,
        shown: Memory,
        scalars: Memory,
        down: Index,
        offsets: Memory,
        verdict: Memory,
        filtered: Memory,
        tiles: Memory,
        row: Index,
    ) -> None:
        gain, offset, scale, peak, most_detail = map(scalars.broadcast, range(5))  # the last is 0 in chroma
        for group in awake_groups(tiles):
            cell = (REACH + row, SIDE + group * WIDTH)
            found = load_record(Verdict, verdict.at(0, *cell))
            shifts = offsets[cell] * (1 - found.rate) + offset
            for x, (shift, valid, *given) in _per_sample(
                group, across, shifts, filtered[group * WIDTH], *found
            ):
                own, (now, then, out) = (
                    Verdict(*given),
                    (each.at(MARGIN + row * down, MARGIN + x) for each in (picture, memory, result)),
                )
                threes = [then[y, -1] + then[y, 0] + then[y, 1] for y in range(-1, CELL + 1) if luma]
                for y in range(CELL) if luma else loop(down):
                    remembered, share = then[y] * gain + shift, own.share
                    if isinstance(y, int):
                        share = say(now[y] - remembered, own)
                        remembered += detail(then[y], sum(threes[y : y + 3]), most_detail) * (
                            own.sharpening * gain
                        )
                    denoised = where(valid > 0, out[y], now[y])
                    blended = _clamped(denoised + (remembered - denoised) * share)
                    out[y] = where(valid > 0, denoised, blended)
                    shown[row * down + y, x] = minimum(blended * scale, peak)

    return codelet(blend)


_blend_luma, _blend_whole, _blend_halved = _blending(CELL, luma=True), _blending(CELL), _blending(CELL // 2)


def _per_sample(group: Index, across: int, *cells: Lanes) -> Iterator[tuple[Index, list[Lanes]]]:
    """The column of each vector of samples under a vector of cells, and the cells' values for its lanes."""
    for part in range(across):
        picks = [(part * WIDTH + lane) // across for lane in range(WIDTH)]
        yield (group * across + part) * WIDTH, [shuffle(each, each, picks) for each in cells]


def _clamped(value: Lanes) -> Lanes:
    return minimum(maximum(value, 0), WHITE)
