"""Sakamoto, Abe and Kawamata: inpainting for intra pictures, and the neighbours' vectors for the rest."""

import numpy as np

from streamvr.restoration.conceal import exemplar
from streamvr.restoration.conceal.blocks import CELL
from streamvr.restoration.conceal.damaged import BLOCK, Damaged, Reference
from streamvr.restoration.conceal.motion import measure, views
from streamvr.restoration.conceal.site import Site, grown, sites, spread

_MARGIN = 3  # blocks
_REACH = 16
_NEIGHBOURS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)])


def repair(damaged: Damaged) -> None:
    nearest = min(damaged.references, key=lambda each: (each.distance > 0, abs(each.distance)), default=None)
    for site in sites(damaged):
        if nearest and (not damaged.intra or damaged.lost.all()):
            _move(site, nearest)
        elif not damaged.lost.all():
            for plane, values in enumerate(exemplar.inpaint(site)):
                site.paste(plane, values, exemplar.MARGIN)


def most_frequent(vectors: np.ndarray, known: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Each lost cell takes the commonest vector of its eight neighbours, from the hole's border inward.

    No lost cell may lie on the arrays' edge. A tie goes to a neighbour above, below or beside.
    """
    vectors, known = vectors.copy(), known.astype(np.uint8)
    while len(front := np.argwhere(grown(known) & lost & ~known)):
        rows, columns = front[:, :1] + _NEIGHBOURS[:, 0], front[:, 1:] + _NEIGHBOURS[:, 1]
        around, counted = vectors[rows, columns], known[rows, columns]
        votes = ((around[:, :, None] == around[:, None]).all(axis=3) * counted[:, None]).sum(axis=2) * counted
        vectors[tuple(front.T)] = around[np.arange(len(front)), votes.argmax(axis=1)]
        known[tuple(front.T)] = 1
    return vectors


def _move(site: Site, reference: Reference) -> None:
    cells = (BLOCK // CELL,) * 2
    lost = spread(site.lost(_MARGIN), cells)
    rim = grown(lost) & spread(site.known(_MARGIN), cells)
    vectors = np.zeros((*rim.shape, 2), np.intp)
    if rim.any():
        picture, source = views(site, [reference], _MARGIN)
        vectors[rim > 0] = np.rint(measure(picture, source, np.argwhere(rim), _REACH).vectors)
    vectors = most_frequent(vectors, rim, lost)
    for plane in range(len(reference.planes)):
        height, width = site.block(plane)
        samples = site.cut(reference.planes, plane, _MARGIN)
        moved = spread(vectors * (height, width) // BLOCK, (height // cells[0], width // cells[1]))
        rows = (moved[..., 0] + np.arange(len(samples))[:, None]).clip(0, len(samples) - 1)
        columns = (moved[..., 1] + np.arange(samples.shape[1])).clip(0, samples.shape[1] - 1)
        site.paste(plane, samples[rows, columns], _MARGIN)
