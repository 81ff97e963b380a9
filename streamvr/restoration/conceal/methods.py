"""The repairs by name. They are imported when damage is first met, so a clean stream never pays for them."""

import numpy as np

from streamvr.restoration.conceal.damaged import BLOCK, Damaged, Reference


def repair(method: str, damaged: Damaged) -> None:
    """Doubted blocks that prove to be nonsense are added to `damaged.lost`."""
    from streamvr.restoration.conceal import auto, nonsense, paper

    for turns in damaged.doubted:
        damaged.lost[nonsense.find(damaged, turns)] = True
    {"auto": auto, "paper": paper}[method].repair(damaged)


def compile_kernels(method: str) -> None:
    """For 8-bit video."""
    planes, lost = (np.zeros((2 * BLOCK, 2 * BLOCK), np.uint8),), np.eye(2, dtype=bool)
    for references in ([], [Reference(planes, -1)]):
        repair(method, Damaged(planes, 8, lost, references, intra=not references))
