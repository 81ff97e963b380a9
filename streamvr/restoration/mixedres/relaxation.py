"""The linear system of variational optical flow, solved by red-black over-relaxation.

A flow is (2, rows, columns): x, then y. It minimises the sum over cells of

    weight · (slope · flow - target)²  +  Σ link · |flow - neighbour's flow|²

where the link between two cells weakens with the difference that they had at the start, so that the
flow may break at the edge of an object. Beyond the border lies the flow that the border had.
"""

import cv2
import numpy as np

from streamvr.kernels.jit import kernel
from streamvr.kernels.lanes import WIDTH, Index, Memory, codelet, loop, sqrt

_ROUNDS = 6
_OVERSHOOT = 1.7
_LEAST_BREAK = 0.1  # pixels
_SIDES = [(0, -1), (0, 1), (-1, 0), (1, 0)]
_TERMS = 8  # for each cell: four shares of its neighbours, the slope's x and y, the target and a gain


def relax(flow: np.ndarray, slope: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    rows, columns = weight.shape
    whole = -(-columns // WIDTH) * WIDTH
    padded = np.empty((2, rows + 2, whole + 2), np.float32)
    for axis in 0, 1:
        cv2.copyMakeBorder(flow[axis], 1, 1, 1, 1 + whole - columns, cv2.BORDER_REPLICATE, padded[axis])
    system = np.empty((rows, _TERMS, whole), np.float32)
    system[:, :, columns:] = 0
    for term, plane in enumerate([*slope, target, weight], start=4):
        system[:, term, :columns] = plane
    paces = np.zeros((2, whole), np.float32)  # how far each column moves, for the two colours of a row
    paces[0, 0:columns:2] = paces[1, 1:columns:2] = _OVERSHOOT
    _solve(padded, system, paces)
    return padded[:, 1:-1, 1 : 1 + columns]


def relax_plainly(flow: np.ndarray, slope: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The twin of `relax`."""
    rows, columns = weight.shape
    padded = np.pad(flow, ((0, 0), (1, 1), (1, 1)), "edge")
    flow, *neighbours = (
        padded[:, 1 + y : 1 + y + rows, 1 + x : 1 + x + columns] for y, x in [(0, 0), *_SIDES]
    )
    links = [1 / np.sqrt(((neighbour - flow) ** 2).sum(axis=0) + _LEAST_BREAK**2) for neighbour in neighbours]
    colours = np.indices(weight.shape).sum(axis=0) % 2
    for colour in (0, 1) * _ROUNDS:
        mean = sum(link * neighbour for link, neighbour in zip(links, neighbours, strict=True)) / sum(links)
        step = weight * (target - (slope * mean).sum(axis=0)) / (sum(links) + weight * (slope**2).sum(axis=0))
        flow += (colours == colour) * _OVERSHOOT * (mean + step * slope - flow)
    return flow


@kernel
def _solve(padded: np.ndarray, system: np.ndarray, paces: np.ndarray) -> None:
    rows = len(system)
    # Each half round follows one row behind the one before, so the rows at work stay in the cache.
    for front in range(rows + 2 * _ROUNDS + 1):
        if front < rows:
            _link_row(padded, system, front)
        for half_round in range(2 * _ROUNDS):
            y = front - 1 - half_round
            if 0 <= y < rows:
                _relax_row(padded, system, y, paces, (y + half_round) % 2)


@codelet
def _link_row(padded: Memory, system: Memory, y: Index) -> None:
    for vector in loop(system.shape[2] // WIDTH):
        cell, terms = padded.at(0, y + 1, vector * WIDTH + 1), system.at(y, 0, vector * WIDTH)
        links = []
        for down, across in _SIDES:
            u, v = (cell[axis, down, across] - cell[axis, 0, 0] for axis in (0, 1))
            links.append(1 / sqrt(u * u + v * v + _LEAST_BREAK**2))
        total = links[0] + links[1] + links[2] + links[3]
        for side, link in enumerate(links):
            terms[0, side] = link / total
        slope_x, slope_y, weight = terms[0, 4], terms[0, 5], terms[0, 7]
        terms[0, 7] = weight / (total + weight * (slope_x * slope_x + slope_y * slope_y))


@codelet
def _relax_row(padded: Memory, system: Memory, y: Index, paces: Memory, colour: Index) -> None:
    vectors = system.shape[2] // WIDTH
    # Even vectors, then odd ones: a load that overlaps the store just before it would stall.
    for parity in 0, 1:
        for pair in loop((vectors + 1 - parity) // 2):
            vector = pair * 2 + parity
            cell, terms = padded.at(0, y + 1, vector * WIDTH + 1), system.at(y, 0, vector * WIDTH)
            *shares, slope_x, slope_y, target, gain = (terms[0, term] for term in range(_TERMS))
            u, v = (
                sum(share * cell[axis, *side] for share, side in zip(shares, _SIDES, strict=True))
                for axis in (0, 1)
            )
            step = gain * (target - slope_x * u - slope_y * v)
            for axis, best in enumerate([u + step * slope_x, v + step * slope_y]):
                cell[axis, 0, 0] += paces[colour, vector * WIDTH] * (best - cell[axis, 0, 0])
