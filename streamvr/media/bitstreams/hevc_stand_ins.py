"""Slices that take the place of lost HEVC ones. Only their vectors count, as their samples are replaced."""

import numpy as np

from streamvr.media.bitstreams.bits import fixed, signed, to_payload, unsigned
from streamvr.media.bitstreams.hevc_syntax import (
    IDR,
    INTRA,
    P,
    Slice,
    in_coding_order,
    is_idr,
    is_random_access,
)
from streamvr.media.bitstreams.hevc_trees import IntraTrees, MovingTrees
from streamvr.restoration.conceal.damaged import BLOCK

_KEPT, _DISPOSABLE = 1, 0  # the types of ordinary pictures


def picture(like: Slice, count: int, kept: list[int], disposable: bool = False) -> Slice:
    """The header of a picture that keeps those with the counts `kept`. With none to keep, 0 is an IDR."""
    distances = in_coding_order([(each - count, True) for each in kept])
    earlier = sum(distance < 0 for distance, _ in distances)
    bits = "0" + "0" * bool(like.sps.reference_sets) + unsigned(earlier) + unsigned(len(kept) - earlier)
    previous = 0
    for distance, _ in distances:
        bits += unsigned(abs(distance - (previous if previous * distance > 0 else 0)) - 1) + "1"
        previous = distance
    if like.sps.long_term is not None:
        bits += unsigned(0) * (1 + bool(like.sps.long_term))
    unit_header = bytes([(_DISPOSABLE if disposable else _KEPT if kept or count else IDR) << 1, 1])
    like = like._replace(first_tree=0, kind=P if kept else INTRA, unit_header=unit_header, order=count)
    return like._replace(output=True, references=distances, long_term=(), reference_bits=bits)


def empty_slice(like: Slice) -> bytes:
    """It starts the picture of `like`, and then fails before it has decoded a block."""
    predicted = like.kind != INTRA and like.nearest_reference is not None
    return like.unit_header + to_payload(_header(like, 0, predicted)) + b"\xff\xff\x80"  # no code starts so


def intra_slices(like: Slice) -> list[bytes]:
    """A whole picture without vectors."""
    rows, columns = like.sps.grid
    return [_filling_slice(like, row, range(columns), None) for row in range(rows)]


def moving_slices(like: Slice, lost: np.ndarray, vectors: np.ndarray) -> list[tuple[int, bytes]]:
    """Each slice that gives lost 16×16 blocks their `vectors`, after the address of its first coding tree."""
    step, quarters, found = like.sps.tree_size // BLOCK, np.rint(4 * vectors).astype(int), []
    for row, trees in enumerate(lost[::step, ::step]):
        edges = np.flatnonzero(np.diff(trees, prepend=False, append=False))
        for left, right in edges.reshape(-1, 2).tolist():
            found.append((row * len(trees) + left, _filling_slice(like, row, range(left, right), quarters)))
    return found


def _filling_slice(like: Slice, row: int, columns: range, vectors: np.ndarray | None) -> bytes:
    header = _header(like, row * like.sps.grid[1] + columns.start, predicted=vectors is not None) + "1"
    trees = IntraTrees(like) if vectors is None else MovingTrees(like, vectors)
    return like.unit_header + to_payload(header + "0" * (-len(header) % 8) + trees.write(row, columns))


def _header(like: Slice, first_tree: int, predicted: bool) -> str:
    sps, pps, colour = like.sps, like.pps, like.sps.chroma_format > 0
    used = sum(used for _, used in like.references)
    bits = fixed(first_tree == 0, 1) + "0" * is_random_access(like.type) + unsigned(pps.id)
    if first_tree:
        bits += "0" * pps.dependent_slices + fixed(first_tree, sps.address_bits)
    bits += "0" * pps.extra_bits + unsigned(P if predicted else INTRA) + fixed(like.output, pps.output_flag)
    if not is_idr(like.type):
        bits += fixed(like.order, sps.order_bits) + like.reference_bits + "0" * sps.temporal_vectors
    bits += "0" * sps.sample_offsets * (1 + colour)
    if predicted:  # from the nearest reference alone, without weights
        bits += "1" + unsigned(0) + "0" * (pps.list_changes and used > 1) + "0" * pps.cabac_choice
        bits += (unsigned(0) * (1 + colour) + "0" * (1 + colour)) * pps.weighted + unsigned(0)
    bits += signed(-pps.quantiser_offset) + signed(0) * 2 * pps.chroma_offsets
    bits += "0" * (pps.chroma_offset_list + pps.filter_override)
    bits += "0" * (pps.filter_across_slices and not pps.filter_disabled)
    return bits + unsigned(0) * ((pps.tiles or pps.wavefronts) + pps.header_extension)
