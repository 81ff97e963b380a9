"""The linear system of variational optical flow, solved by red-black over-relaxation.

A flow is (2, rows, columns): x, then y. It minimises the sum over cells of

    weight · (slope · flow - target)²  +  Σ link · |flow - neighbour's flow|²

where the link between two cells weakens with the difference that they had at the start, so that the
flow may break at the edge of an object.
"""

import numpy as np

from streamvr.kernels.jit import kernel

_ROUNDS = 6
_OVERSHOOT = np.float32(1.7)
_STIFFNESS = np.float32(1.0)
_LEAST_BREAK = np.float32(0.1)  # pixels


def relax(flow: np.ndarray, slope: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    padded = np.pad(flow, ((0, 0), (1, 1), (1, 1)), "edge")
    _sweep(padded, *_links(padded), slope, target, weight)
    return padded[:, 1:-1, 1:-1]


def relax_plainly(flow: np.ndarray, slope: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The twin of `relax`."""
    padded = np.pad(flow, ((0, 0), (1, 1), (1, 1)), "edge")
    across, down = _links(padded)
    links = [across[:, :-1], across[:, 1:], down[:-1], down[1:]]
    flow = padded[:, 1:-1, 1:-1]
    neighbours = [padded[:, 1:-1, :-2], padded[:, 1:-1, 2:], padded[:, :-2, 1:-1], padded[:, 2:, 1:-1]]
    colours = np.indices(weight.shape).sum(axis=0) % 2
    for colour in (0, 1) * _ROUNDS:
        mean = sum(link * neighbour for link, neighbour in zip(links, neighbours, strict=True)) / sum(links)
        step = weight * (target - (slope * mean).sum(axis=0)) / (sum(links) + weight * (slope**2).sum(axis=0))
        flow += (colours == colour) * _OVERSHOOT * (mean + step * slope - flow)
    return flow


def _links(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The links to the left of each cell and above it, with one more column and row."""
    steps = np.diff(padded[:, 1:-1], axis=2), np.diff(padded[:, :, 1:-1], axis=1)
    across, down = (_STIFFNESS / np.sqrt(x * x + y * y + _LEAST_BREAK**2) for x, y in steps)
    across[:, [0, -1]] = down[[0, -1]] = 1e-6  # next to nothing holds the border, yet no sum is zero
    return across, down


@kernel
def _sweep(
    padded: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    slope: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
) -> None:
    rows, columns = weight.shape
    best_u, best_v = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for half_round in range(2 * _ROUNDS):
        for y in range(rows):
            u, v = padded[0, y : y + 3], padded[1, y : y + 3]
            # Solving for both colours is quicker than for one, as it runs in vectors.
            for x in range(columns):
                left, right, above, below = across[y, x], across[y, x + 1], down[y, x], down[y + 1, x]
                total, sx, sy = left + right + above + below, slope[0, y, x], slope[1, y, x]
                mean_u = (
                    left * u[1, x] + right * u[1, x + 2] + above * u[0, x + 1] + below * u[2, x + 1]
                ) / total
                mean_v = (
                    left * v[1, x] + right * v[1, x + 2] + above * v[0, x + 1] + below * v[2, x + 1]
                ) / total
                miss = target[y, x] - sx * mean_u - sy * mean_v
                step = weight[y, x] * miss / (total + weight[y, x] * (sx * sx + sy * sy))
                best_u[x], best_v[x] = mean_u + step * sx, mean_v + step * sy
            for x in range(columns):
                share = _OVERSHOOT * np.float32((x + y + half_round + 1) & 1)
                u[1, x + 1] += share * (best_u[x] - u[1, x + 1])
                v[1, x + 1] += share * (best_v[x] - v[1, x + 1])
