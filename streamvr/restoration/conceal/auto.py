"""The default repair: a weighted mean of many guesses at the hole's motion, and of inpainting."""

import cv2
import numpy as np

from streamvr.restoration.conceal import smooth, spatial, trust
from streamvr.restoration.conceal.analysis import Analysis
from streamvr.restoration.conceal.blocks import CELL, blend
from streamvr.restoration.conceal.damaged import Damaged
from streamvr.restoration.conceal.site import sites

_CUT = 0.5  # where the references get less trust than this, inpainting is worth doing well


def repair(damaged: Damaged) -> None:
    planes = range(len(damaged.planes))
    for site in sites(damaged):
        if damaged.references:
            analysis = Analysis(site)
            weights = trust.weights(analysis.guesses, may_inpaint=analysis.has_rim)
            filled = [_predicted(analysis, weights, plane) for plane in planes]
        else:
            filled = [spatial.inpaint(site, plane) for plane in planes]
        for plane in planes:
            site.paste(plane, filled[plane], margin=1)


def _predicted(analysis: Analysis, weights: np.ndarray, plane: int) -> np.ndarray:
    site, overhang = analysis.site, CELL // 2  # a window reaches this far beyond its cell
    cells, chosen, scale = analysis.cells_of(plane)
    corners, weights = np.ascontiguousarray(cells * CELL, np.int32), weights[:, chosen]
    damaged, seam = site.cut(site.damaged.planes, plane, 1), site.seam(plane)
    canvas = np.zeros(np.add(damaged.shape, 2 * overhang), np.float32)
    offset = np.array(site.block(plane), np.float32) * (analysis.margin - 1) - overhang
    for source, guesses, own in zip(analysis.sources, analysis.guesses, weights, strict=True):
        vectors = guesses.vectors.take(chosen, axis=0) * scale + offset
        blend(site.cut(source.planes, plane, analysis.margin), corners, vectors, own[:, :-1].copy(), canvas)
    if (unrelated := weights[..., -1].sum(axis=0)).any():
        painted = (
            spatial.inpaint(site, plane) if unrelated.mean() > _CUT else smooth.fade(damaged * seam, seam, 0)
        )
        painted = np.pad((painted + 0.5).astype(damaged.dtype), CELL, "edge")
        still = np.full((len(cells), 1, 2), CELL - overhang, np.float32)
        blend(painted, corners, still, unrelated[:, None].copy(), canvas)
    result = canvas[overhang:-overhang, overhang:-overhang]
    if analysis.has_rim:
        result += smooth.fade(cv2.subtract(damaged, result, mask=seam, dtype=cv2.CV_32F), seam)
    return result
