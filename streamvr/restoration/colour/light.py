"""The colour of the light on a scene, and whether it is a cast."""

import numpy as np

from streamvr.frame import Frame
from streamvr.restoration.thumbnails import thumbnails
from streamvr.rgb import ycbcr_matrix

GAMMA = 2.2
_CELLS = 64, 96
_DARKEST = 0.08  # a picture with little above this level has no colour to speak of
_LAMP = 1.6  # times the level that a tenth of the picture exceeds

# In degrees from grey, in linear RGB. Warm light looks natural, and skin and wood look like it.
_STRONG, _STRONG_IF_WARM = 11.0, 16.0


def to_rgb(frame: Frame) -> np.ndarray:
    """The matrix from Y, U and V to R, G and B."""
    chroma_span = 1 if frame.colour.full_range else 224 / 219
    return np.linalg.inv(ycbcr_matrix(frame.colour.matrix, rgb=True) * [[1], [chroma_span], [chroma_span]])


def degrees(colours: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
    """The angles between colours and another one, or grey."""
    other = np.ones(3) if other is None else other
    cosines = colours @ other / np.sqrt(np.square(colours).sum(axis=-1) * np.square(other).sum())
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def cast_of(frame: Frame, lenience: float = 1.0) -> np.ndarray | None:
    """The light in linear RGB, if it is a strong cast. With `lenience` below 1 a weaker one counts."""
    cells = thumbnails(frame, *_CELLS)
    dim, lit = np.percentile(cells[0], (60, 90))
    if len(frame.planes) == 1 or lit < _DARKEST or min(cells[0].shape) < 8:
        return None
    linear = (np.moveaxis(cells, 0, -1) @ to_rgb(frame).T).clip(0.002, 1) ** GAMMA
    surfaces = cells[0] < _LAMP * lit  # lamps and a camera's clock don't show the light that falls on things
    estimates = _estimates(linear, surfaces)
    light = np.sqrt(estimates.prod(axis=0))
    light /= light.max()
    least = lenience * (_STRONG_IF_WARM if _is_warm(light) else _STRONG)
    if degrees(light) < least or degrees(estimates).min() < 0.8 * least:
        return None
    bright = linear[surfaces & (cells[0] >= dim)]
    has_greys = (degrees(bright) < 0.4 * degrees(light)).mean() > 0.15 / lenience
    return None if has_greys or _is_the_scenes_own(light, linear, bright, lenience) else light


def _estimates(linear: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Van de Weijer, Gevers and Gijsenij's grey edge, and Finlayson and Trezzi's shades of grey."""
    down = np.diff(linear, axis=0)[counted[1:] & counted[:-1]]
    across = np.diff(linear, axis=1)[counted[:, 1:] & counted[:, :-1]]
    edges = np.sqrt(np.square(down).sum(axis=0) + np.square(across).sum(axis=0)) + 1e-9
    return np.stack([edges, np.mean(linear[counted] ** 6, axis=0) ** (1 / 6)])


def _is_warm(light: np.ndarray) -> bool:
    return bool(light[0] > 1.15 * light[1] and light[0] > light[2])


def _is_the_scenes_own(light: np.ndarray, linear: np.ndarray, bright: np.ndarray, lenience: float) -> bool:
    """A cast hides other colours. Infrared, vegetation and a sunset have one colour by nature."""
    balanced = (bright / light) ** (1 / GAMMA)
    variety = np.percentile(degrees(balanced, np.median(balanced, axis=0)), 90) / lenience
    roughness = np.abs(np.diff(np.log(linear[..., 1]), axis=0))
    red, green, blue = np.median(bright, axis=0)
    if light[1] < min(light[0], light[2]):  # no lamp is pink, but infrared is
        return bool(variety < 8)
    if green > red and blue < 0.3 * green:  # leaves and grass are rough all over, and a room is not
        return bool(variety < (11 if np.median(roughness) > 0.07 else 4))
    if _is_warm(light) and variety > 4:  # a smooth sky that shades through colours, over a dark ground
        *above, ground = (part.mean() for part in np.array_split(linear, 4))
        sky = int(np.argmax(above))
        return bool(
            above[sky] * lenience > 5 * ground and np.median(np.array_split(roughness, 4)[sky]) < 0.08
        )
    return bool(variety < 0.6)  # toned monochrome
