"""Fit the deinterlacer's network: `python -m scripts.fitting.fit_deinterlace`. It takes three minutes."""

from typing import NamedTuple

import numpy as np

from scripts.fitting.interlaced_clips import FIELDS, interlaced_clip
from streamvr import Frame
from streamvr.restoration.deinterlace import rule
from streamvr.restoration.deinterlace.fields import Fields
from streamvr.restoration.deinterlace.rule import COLUMNS, CORRECTIONS, HIDDEN, INPUTS, ROWS, Weights

CLIPS = 900
STEPS, BATCH, RATE = 40_000, 512, 0.006
SHARE = 0.3  # of the cells are kept, and the hard ones rather than the easy


class Cells(NamedTuple):
    inputs: np.ndarray
    corrections: np.ndarray  # by cell, correction and sample
    wanted: np.ndarray  # what the interpolation lacks
    importance: np.ndarray


def examples(seed: int) -> Cells:
    """From one field of a clip. Errors count relative to the picture's own, so that decibels are gained."""
    truth, woven = interlaced_clip(seed)
    random = np.random.default_rng([seed, 1])
    time = (
        random.choice([0, 1, FIELDS - 2, FIELDS - 1])
        if random.random() < 0.12
        else random.integers(2, FIELDS - 2)
    )
    place, parity = divmod(int(time), 2)
    before, frame, after = [None, *(Frame((luma,)) for luma in woven), None][place : place + 3]
    assert frame
    (task,) = Fields(frame).tasks((before, frame, after), 0, parity)
    at, (inputs, still) = rule.readers(task), rule.plain_inputs(task)
    start = rule.interpolated(at.own)
    wanted = (truth[time, 1 - parity :: 2].reshape(start.shape) - start).swapaxes(1, 2)[~still]
    corrections = np.transpose(rule.corrections(at), (1, 3, 0, 2, 4))[~still]
    wanted, corrections = (
        wanted.reshape(-1, ROWS * COLUMNS),
        corrections.reshape(-1, CORRECTIONS, ROWS * COLUMNS),
    )
    guesses = 0, corrections[:, [0, 1]].mean(axis=1), corrections[:, [2, 5]].mean(axis=1)
    errors = np.array([((wanted - guess) ** 2).mean(axis=1) for guess in guesses])
    coding = np.mean((frame.luma[parity::2] - truth[time, parity::2].astype(np.float32)) ** 2)
    importance = 1 / (errors.min(axis=0).sum() / still.size + coding + 2)
    hardness = np.sqrt(errors.mean(axis=0) * importance) + 0.05
    chance = np.minimum(SHARE * hardness * still.size / max(hardness.sum(), 1), 1)
    kept = random.random(len(chance)) < chance
    return Cells(*(part[kept] for part in (inputs[~still], corrections, wanted, importance / chance)))


def fit(cells: Cells, steps: int = STEPS) -> Weights:
    """Adam on the squared error. It sees decorrelated inputs, which the first layer takes over at the end."""
    random = np.random.default_rng(0)
    order, centre = random.permutation(len(cells.inputs)), cells.inputs.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(cells.inputs[::10].T))
    whitening = ((axes * (variances + 0.05) ** -0.35) @ axes.T).astype(np.float32)
    cells = Cells(*(part[order] for part in cells._replace(inputs=(cells.inputs - centre) @ whitening)))
    shapes = [(0.15, (INPUTS + 1, HIDDEN)), (0.25, (HIDDEN + 1, HIDDEN)), (0.01, (HIDDEN, CORRECTIONS))]
    weights = Weights(*(random.normal(0, *each).astype(np.float32) for each in shapes))
    means, squares = ([np.zeros_like(part) for part in weights] for _ in range(2))
    for step in range(1, steps + 1):
        start = random.integers(len(order) - BATCH)
        gradients = _gradients(weights, Cells(*(part[start : start + BATCH] for part in cells)))
        rate = RATE * min(step / 100, 1 - step / steps) * (1 - 0.99**step) ** 0.5
        for part, gradient, mean, square in zip(weights, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            part -= rate * mean / (np.sqrt(square) + 1e-9)
    first = whitening @ weights.first[:-1]
    return weights._replace(first=np.vstack([first, weights.first[-1] - centre @ first]))


def _gradients(weights: Weights, batch: Cells) -> Weights:
    inputs, first, second, gains = rule.layers(weights, batch.inputs)
    error = (np.einsum("nk,nks->ns", gains, batch.corrections) - batch.wanted) * batch.importance[:, None]
    by_gain = np.einsum("ns,nks->nk", error, batch.corrections)
    by_second = (by_gain @ weights.last.T) * (second > 0)
    by_first = (by_second @ weights.second[:-1].T) * (first > 0)
    return Weights(
        np.vstack([inputs.T @ by_first, by_first.sum(axis=0)]),
        np.vstack([first.T @ by_second, by_second.sum(axis=0)]),
        second.T @ by_gain,
    )


def save(weights: Weights) -> None:
    np.savetxt(rule.MODEL, np.vstack([weights.first, weights.second, weights.last.T]), "%.4f")


if __name__ == "__main__":
    save(fit(Cells(*map(np.concatenate, zip(*map(examples, range(CLIPS)), strict=True)))))
