"""The total cepstrum of Sato and Kameda, which grows as ringing makes an edge's scan lines periodic."""

from typing import NamedTuple

import numpy as np

from streamvr.metrics.blocks import BLOCK, activity, blocks_at, edge_blocks, padded_blocks

_FLOOR = 0.1  # in 8-bit levels; a flat line has frequencies with nothing in them
_DFT = np.fft.rfft(np.eye(BLOCK)).astype(np.complex64)  # at this size a product is far quicker than an FFT
_INVERSE_DFT = np.fft.irfft(np.eye(BLOCK // 2 + 1)).astype(np.float32)


class Cepstrum(NamedTuple):
    map: np.ndarray  # for each 8×8 block the mean over its scan lines; 0 where it holds no edge
    level: float  # the mean over the blocks that hold an edge


def cepstrum(luma: np.ndarray, depth: int = 8) -> Cepstrum:
    padded = padded_blocks(luma, depth)
    edges = edge_blocks(activity(padded))
    totals = np.zeros(edges.shape, np.float32)
    rows, columns = np.nonzero(edges)
    lines = blocks_at(padded, rows, columns).reshape(-1, BLOCK)
    totals[edges] = total_cepstrum(lines).reshape(-1, BLOCK).mean(axis=1)
    return Cepstrum(totals, float(totals[edges].mean()) if edges.any() else 0.0)


def total_cepstrum(lines: np.ndarray) -> np.ndarray:
    """For each line of 8 samples, the summed magnitudes of all its cepstral coefficients but the first."""
    log_spectrum = np.log(np.maximum(np.abs(lines @ _DFT), _FLOOR))
    return np.abs(log_spectrum @ _INVERSE_DFT[:, 1:]).sum(axis=-1)
