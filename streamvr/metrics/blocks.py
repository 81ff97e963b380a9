"""The 8×8 blocks of a picture: how busy each is, and which hold an edge."""

import numpy as np

from streamvr.kernels.jit import kernel

BLOCK = 8
MARGIN = 4
EDGE_CONTRAST = 24  # 8-bit levels, between the samples on either side of an edge

# What `activity` gives for each block. A slope is a first difference, and a bend a second difference.
ACTIVITIES = (
    "steepest_slope",
    "slope",
    "laplacian",
    "calmest_quarter",  # its Laplacian: the ripple on the flat side of an edge
    "lesser_bend",  # of across and down: small for a straight edge
    "grain",  # the bend down of the bend across
    "border_bend",
    "inner_bend",
)


def padded_blocks(luma: np.ndarray, depth: int) -> np.ndarray:
    """The plane in 8 bits, mirrored out to whole blocks and then by MARGIN on every side."""
    padding = [(MARGIN, MARGIN + -size % BLOCK) for size in luma.shape]
    return np.ascontiguousarray(np.pad(eight_bits(luma, depth), padding, mode="reflect"))


def eight_bits(plane: np.ndarray, depth: int) -> np.ndarray:
    if depth == 8:
        return plane
    halves = plane >> (depth - 9)
    return np.minimum(halves - (halves >> 1), 255).astype(np.uint8)


def edge_blocks(activities: np.ndarray) -> np.ndarray:
    return activities[..., 0] >= EDGE_CONTRAST


def blocks_at(padded: np.ndarray, rows: np.ndarray, columns: np.ndarray, shift: int = 0) -> np.ndarray:
    """The samples of these blocks, on a grid moved down and right by `shift`: float32, shape (n, 8, 8)."""
    windows = np.lib.stride_tricks.sliding_window_view(padded, (BLOCK, BLOCK))
    return windows[rows * BLOCK + MARGIN + shift, columns * BLOCK + MARGIN + shift].astype(np.float32)


def plain_activity(padded: np.ndarray) -> np.ndarray:
    """The ACTIVITIES of each block of a padded plane, as means over its samples: shape (rows, columns, 8)."""
    rows, columns = ((size - 2 * MARGIN) // BLOCK for size in padded.shape)

    def at(down: int, right: int) -> np.ndarray:
        moved = padded[MARGIN + down :, MARGIN + right :][: rows * BLOCK, : columns * BLOCK]
        return moved.astype(float).reshape(rows, BLOCK, columns, BLOCK).swapaxes(1, 2)

    def across(down: int) -> np.ndarray:
        return at(down, -1) - 2 * at(down, 0) + at(down, 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.abs(values).mean(axis=(2, 3))

    slope = np.abs(at(0, 1) - at(0, -1)) + np.abs(at(1, 0) - at(-1, 0))
    x, y = across(0), at(-1, 0) - 2 * at(0, 0) + at(1, 0)
    quarters = [mean((x + y)[..., top : top + 4, left : left + 4]) for top in (0, 4) for left in (0, 4)]
    activities = [
        slope.max(axis=(2, 3)),
        mean(slope),
        mean(x + y),
        np.min(quarters, axis=0),
        np.minimum(mean(x), mean(y)),
        mean(across(-1) - 2 * x + across(1)),
        mean(x[..., [0, 7]]) + mean(y[..., [0, 7], :]),
        mean(x[..., 1:7]) + mean(y[..., 1:7, :]),
    ]
    return np.stack(activities, axis=-1)


def activity(padded: np.ndarray) -> np.ndarray:
    """`plain_activity`, compiled."""
    rows, columns = ((size - 2 * MARGIN) // BLOCK for size in padded.shape)
    activities = np.empty((rows, columns, len(ACTIVITIES)), np.float32)
    _fill_activity(padded, np.empty((8, columns * BLOCK), np.int32), activities)
    return activities


_STEEPEST, _SLOPE, _UPPER, _LOWER, _ACROSS, _DOWN_BORDER, _DOWN_INNER, _GRAIN = range(8)


@kernel
def _fill_activity(padded: np.ndarray, sums: np.ndarray, activities: np.ndarray) -> None:
    """Sums each column of a row of blocks first, in loops that vectorise, and then each block's columns."""
    for row in range(len(activities)):
        sums[:] = 0
        for y in range(BLOCK):
            _add_line(padded[MARGIN + row * BLOCK + y - 1 :], y, sums)
        for column in range(activities.shape[1]):
            _summarise(sums, column * BLOCK, activities[row, column])


@kernel
def _add_line(lines: np.ndarray, y: int, sums: np.ndarray) -> None:
    above, line, below = lines[0, MARGIN - 1 :], lines[1, MARGIN - 1 :], lines[2, MARGIN - 1 :]
    laplacians = sums[_UPPER if y < 4 else _LOWER]
    downs = sums[_DOWN_BORDER if y == 0 or y == 7 else _DOWN_INNER]
    i32 = np.int32
    for x in range(sums.shape[1]):
        slope = abs(i32(i32(line[x + 2]) - i32(line[x]))) + abs(i32(i32(below[x + 1]) - i32(above[x + 1])))
        sums[_STEEPEST, x] = max(sums[_STEEPEST, x], i32(slope))
        sums[_SLOPE, x] += slope
    for x in range(sums.shape[1]):
        across = i32(i32(line[x]) - 2 * i32(line[x + 1]) + i32(line[x + 2]))
        down = i32(i32(above[x + 1]) - 2 * i32(line[x + 1]) + i32(below[x + 1]))
        sums[_ACROSS, x] += abs(across)
        downs[x] += abs(down)
        laplacians[x] += abs(i32(across + down))
    for x in range(sums.shape[1]):
        left = i32(above[x]) - 2 * i32(line[x]) + i32(below[x])
        middle = i32(above[x + 1]) - 2 * i32(line[x + 1]) + i32(below[x + 1])
        right = i32(above[x + 2]) - 2 * i32(line[x + 2]) + i32(below[x + 2])
        sums[_GRAIN, x] += abs(i32(left - 2 * middle + right))


@kernel
def _summarise(sums: np.ndarray, left: int, out: np.ndarray) -> None:
    def total(which: int, start: int, stop: int) -> int:
        result = 0
        for x in range(start, stop):
            result += sums[which, np.uint64(left + x)]
        return result

    steepest = 0
    for x in range(BLOCK):
        steepest = max(steepest, sums[_STEEPEST, np.uint64(left + x)])
    a, b, c, d = total(_UPPER, 0, 4), total(_UPPER, 4, 8), total(_LOWER, 0, 4), total(_LOWER, 4, 8)
    across, across_inner = total(_ACROSS, 0, 8), total(_ACROSS, 1, 7)
    down_border, down_inner = total(_DOWN_BORDER, 0, 8), total(_DOWN_INNER, 0, 8)
    out[0] = steepest
    out[1] = total(_SLOPE, 0, 8) / 64
    out[2] = (a + b + c + d) / 64
    out[3] = min(a, b, c, d) / 16
    out[4] = min(across, down_border + down_inner) / 64
    out[5] = total(_GRAIN, 0, 8) / 64
    out[6] = (across - across_inner + down_border) / 16
    out[7] = (across_inner + down_inner) / 48
