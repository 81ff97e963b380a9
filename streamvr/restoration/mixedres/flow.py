"""Dense motion from a small frame to a key frame, to a fraction of a key frame's pixel.

A cell of the small frame is the mean of an area of the scene. So the key frame, blurred by that area
but kept at full size, predicts the cell at any displacement, aliasing included. Matching against it
is far more exact than matching two small pictures, at the same cost.
"""

import math

import cv2
import numpy as np

from streamvr.restoration.mixedres.relaxation import relax
from streamvr.restoration.mixedres.sampling import Shape, shrink, smooth, to_samples

_LEAST_SEARCH_SIDE = 32  # OpenCV's search refuses pictures that are too small for its pyramid
_NEIGHBOUR_REACH = 4  # cells


class Matcher:
    """One key frame's luma, ready for matching with small pictures of one shape.

    A flow is (2, rows, columns): how far right and down each cell lies in the key frame, in its pixels.
    """

    def __init__(self, luma: np.ndarray, shape: Shape) -> None:
        height, width = luma.shape[0] / shape[0], luma.shape[1] / shape[1]
        across, down = _box(width), _box(height)
        self._blurred = cv2.sepFilter2D(
            luma, -1, across, down, anchor=(0, 0), borderType=cv2.BORDER_REPLICATE
        )
        self._cell = np.array([width, height], np.float32).reshape(2, 1, 1)
        self._origins = np.empty((2, *shape), np.float32)
        self._origins[0] = (np.arange(shape[1]) + 0.5) * width - len(across) / 2
        self._origins[1] = (np.arange(shape[0])[:, None] + 0.5) * height - len(down) / 2
        self._thumbnail = _searchable(shrink(luma, shape))

    def search(self, small: np.ndarray) -> np.ndarray:
        """A rough flow, by dense inverse search (Kroeger et al., 2016)."""
        search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        search.setFinestScale(0)
        search.setPatchSize(8)
        search.setPatchStride(6)
        search.setGradientDescentIterations(6)
        cells = search.calc(_searchable(small), self._thumbnail, None)  # type: ignore[call-overload]
        return np.stack(cv2.split(cells))[:, : small.shape[0], : small.shape[1]] * self._cell

    def refine(self, small: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Make a rough flow exact. Each cell also tries standing still and its neighbours' motion."""
        flow = self._best_of(small, flow, [np.zeros_like(flow), *_neighbours(flow)])
        return self._stepped(small, self._stepped(small, flow))

    def predict(self, flow: np.ndarray) -> np.ndarray:
        """The small picture, if the flow is right."""
        return self._sample(*(self._origins + flow))

    def misfit(self, small: np.ndarray, flow: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Roughly the variance of the error in the 3×3 cells around each cell, if they move as it does."""
        error = small - predicted
        variance = _mean_around(error * error) - _mean_around(error) ** 2
        # Where the neighbours move otherwise, a rigid patch is out by that distance times the slope.
        distance = sum(_mean_around(each * each) + each * (each - 2 * _mean_around(each)) for each in flow)
        across, down = (cv2.Sobel(small, -1, x, y, ksize=1) for x, y in [(1, 0), (0, 1)])
        slope = _mean_around(across * across + down * down) / (4 * self._cell.prod())
        return np.maximum(variance + 0.5 * slope * np.minimum(distance, 16), 0)

    def sees(self, flow: np.ndarray) -> np.ndarray:
        """Whether each cell lies within the key frame."""
        x, y = self._origins + flow
        (left, top), (right, bottom) = self._origins[:, 0, 0] - 1, self._origins[:, -1, -1] + 1
        return (x > left) & (y > top) & (x < right) & (y < bottom)

    def _sample(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return cv2.remap(self._blurred, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def _stepped(self, small: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """One Gauss-Newton step, in which cells that fit badly count for little."""
        x, y = self._origins + flow
        predicted = self._sample(x, y)
        slope = 2 * (np.stack([self._sample(x + 0.5, y), self._sample(x, y + 0.5)]) - predicted)
        miss = _without_lighting(small - predicted)
        doubt = smooth(miss * miss, 0.7) + 0.02 * (slope * slope).sum(axis=0) + 0.5
        weight = self.sees(flow) / np.sqrt(doubt * np.sqrt(doubt))
        return relax(flow, slope, miss + (slope * flow).sum(axis=0), weight)

    def _best_of(self, small: np.ndarray, flow: np.ndarray, rivals: list[np.ndarray]) -> np.ndarray:
        def cost(flow: np.ndarray) -> np.ndarray:
            return smooth(np.abs(_without_lighting(small - self.predict(flow))), 1.2)

        best, least = flow.copy(), 0.9 * cost(flow) - 0.1  # a rival must win clearly
        for rival in rivals:
            rival_cost = cost(rival)
            wins = (rival_cost < least).view(np.uint8)
            for axis in 0, 1:
                cv2.copyTo(rival[axis], wins, best[axis])
            least = np.minimum(least, rival_cost)
        return best


def _box(width: float) -> np.ndarray:
    """The taps of a mean over a width that need not be whole."""
    taps = np.ones(math.ceil(width), np.float32)
    taps[[0, -1]] -= (len(taps) - width) / 2
    return taps / taps.sum()


def _searchable(small: np.ndarray) -> np.ndarray:
    return np.pad(to_samples(small), [(0, max(_LEAST_SEARCH_SIDE - side, 0)) for side in small.shape], "edge")


def _mean_around(plane: np.ndarray) -> np.ndarray:
    return cv2.sepFilter2D(plane, -1, _box(3), _box(3))


def _without_lighting(difference: np.ndarray) -> np.ndarray:
    return difference - 0.5 * smooth(difference, 1.5)


def _neighbours(flow: np.ndarray) -> list[np.ndarray]:
    _, rows, columns = flow.shape
    reach = _NEIGHBOUR_REACH
    padded = np.pad(flow, ((0, 0), (reach, reach), (reach, reach)), "edge")
    corners = [(0, reach), (2 * reach, reach), (reach, 0), (reach, 2 * reach)]
    return [padded[:, y : y + rows, x : x + columns] for y, x in corners]
