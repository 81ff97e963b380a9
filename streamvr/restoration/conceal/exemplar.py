"""Edge-first exemplar inpainting, after Sakamoto, Abe and Kawamata."""

import cv2
import numpy as np

from streamvr.kernels.jit import kernel
from streamvr.restoration.conceal import smooth
from streamvr.restoration.conceal.damaged import BLOCK
from streamvr.restoration.conceal.site import Site, spread

PATCH, TEMPLATE, SURROUND, SEARCH = 1, 2, 3, 18  # radii: of 3×3, 5×5, 7×7, and of the search
NEARNESS = 2.0**-12  # breaks ties in favour of the nearest patch
MARGIN = 2  # blocks

_UNKNOWN = 1e9  # a sample that matches nothing
_CHUNK = 64  # priorities whose maximum is remembered together
_EDGE_BLUR = 2.0
_EDGE_THRESHOLDS = (16, 40)  # of Sobel's gradient
_PARALLEL = np.cos(np.radians(22.5))


def inpaint(site: Site) -> list[np.ndarray]:
    """Each plane of the site, with a margin of MARGIN. Colour comes from wherever its luma came from."""
    planes = [site.cut(site.damaged.planes, plane, MARGIN) for plane in range(len(site.damaged.planes))]
    lost, known = (spread(blocks, (BLOCK, BLOCK)) for blocks in (site.lost(MARGIN), site.known(MARGIN)))
    edges = crossing_edges(planes[0] / np.float32(site.level), known, lost)
    rows, columns = np.divmod(origins(planes[0], known, lost, edges), lost.shape[1])
    filled = []
    for index, plane in enumerate(planes):
        down, across = (BLOCK // size for size in site.block(index))
        filled.append(plane[rows[::down, ::across] // down, columns[::down, ::across] // across])
    return filled


def crossing_edges(luma: np.ndarray, known: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Canny's edges, without those that run parallel to the hole's border."""
    blurred = cv2.GaussianBlur(smooth.fill(luma, known), (0, 0), _EDGE_BLUR)
    edges = cv2.Canny(np.clip(blurred, 0, 255).astype(np.uint8), *_EDGE_THRESHOLDS, L2gradient=True)
    distance = cv2.distanceTransform(1 - lost, cv2.DIST_L2, 3)
    (gx, gy), (nx, ny) = (
        [cv2.Sobel(each, cv2.CV_32F, *order) for order in ((1, 0), (0, 1))] for each in (blurred, distance)
    )
    parallel = np.abs(gx * nx + gy * ny) > _PARALLEL * np.hypot(gx, gy) * np.hypot(nx, ny)
    return ((edges > 0) & ~parallel & (known > 0)).view(np.uint8)


def origins(luma: np.ndarray, known: np.ndarray, lost: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each sample, the flat index of the known one that it is copied from."""
    border = SEARCH + SURROUND
    wanted = np.zeros_like(lost)
    wanted[border:-border, border:-border] = lost[border:-border, border:-border]  # so that no search leaves
    found = np.arange(luma.size, dtype=np.int32)
    priorities = np.zeros(-(-luma.size // _CHUNK) * _CHUNK, np.int32)
    samples = np.where(known, luma, _UNKNOWN).ravel()
    _fill(samples, wanted.ravel(), edges.flatten(), luma.shape[1], found, priorities)
    return found.reshape(luma.shape)


@kernel
def _fill(
    samples: np.ndarray,
    lost: np.ndarray,
    edges: np.ndarray,
    width: int,
    found: np.ndarray,
    priorities: np.ndarray,
) -> None:
    highest = np.zeros(len(priorities) // _CHUNK, np.int32)
    for at in range(len(lost)):
        if lost[at]:
            priorities[at] = _priority(samples, edges, width, at)
            highest[at // _CHUNK] = max(highest[at // _CHUNK], priorities[at])
    while True:
        chunk = 0
        for other in range(len(highest)):
            chunk = other if highest[other] > highest[chunk] else chunk
        if highest[chunk] == 0:
            return
        at = chunk * _CHUNK
        while priorities[at] < highest[chunk]:
            at += 1
        shift = _best_shift(samples, lost, width, at)
        for y in range(-PATCH, PATCH + 1):
            for place in range(at + y * width - PATCH, at + y * width + PATCH + 1):
                if lost[place]:
                    lost[place], priorities[place] = 0, 0
                    samples[place], edges[place] = samples[place + shift], edges[place + shift]
                    found[place] = found[place + shift]
        reach = PATCH + SURROUND
        for y in range(-reach, reach + 1):
            start = at + y * width - reach
            for place in range(start, start + 2 * reach + 1):
                if lost[place]:
                    priorities[place] = _priority(samples, edges, width, place)
            for chunk in range(start // _CHUNK, (start + 2 * reach) // _CHUNK + 1):
                most = 0
                for place in range(_CHUNK):
                    most = max(most, priorities[np.uint64(chunk * _CHUNK + place)])
                highest[chunk] = most


@kernel
def _priority(samples: np.ndarray, edges: np.ndarray, width: int, at: int) -> int:
    """Known samples in the 7×7 square, times edge samples in the diamond; 0 away from the hole's border."""
    confidence, crossing, touches = 0, 0, False
    for y in range(-SURROUND, SURROUND + 1):
        for x in range(-SURROUND, SURROUND + 1):
            place = np.uint64(at + y * width + x)
            if samples[place] < _UNKNOWN:
                confidence += 1
                crossing += edges[place] * (abs(y) + abs(x) <= SURROUND)
                touches |= max(abs(y), abs(x)) <= PATCH
    return confidence * max(crossing, 1) * touches


@kernel
def _best_shift(samples: np.ndarray, lost: np.ndarray, width: int, at: int) -> int:
    """To the patch that is known where this one is lost, and whose template matches best."""
    errors = np.empty(2 * SEARCH + 1)
    best, least = 0, np.inf
    for down in range(-SEARCH, SEARCH + 1):
        for across in range(len(errors)):
            errors[across] = NEARNESS * (down**2 + (across - SEARCH) ** 2)
        for y in range(-TEMPLATE, TEMPLATE + 1):
            for x in range(-TEMPLATE, TEMPLATE + 1):
                place = at + y * width + x
                own, row = samples[place], samples[place + down * width - SEARCH :]
                if own < _UNKNOWN:
                    for across in range(2 * SEARCH + 1):
                        errors[across] += (row[across] - own) ** 2
                elif lost[place] and max(abs(y), abs(x)) <= PATCH:
                    for across in range(2 * SEARCH + 1):
                        errors[across] += (row[across] >= _UNKNOWN) * 100 * _UNKNOWN**2
        for across in range(len(errors)):
            if errors[across] < least:
                best, least = down * width + across - SEARCH, errors[across]
    return best
