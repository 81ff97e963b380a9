"""Between a frame's planes and the interleaved BGR or RGB pictures that other programs use."""

import cv2
import numpy as np

from streamvr.frame import Colour, Frame, Planes

BT601 = Colour(full_range=False, matrix=6)
# The shares of red and blue in luma, by H.273's number. Any other matrix is BT.601, as in FFmpeg.
_SHARES = {1: (0.2126, 0.0722), 4: (0.3, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}


def ycbcr_matrix(matrix: int, rgb: bool) -> np.ndarray:
    """From a BGR or RGB pixel to its (Y, Cb, Cr), at full range and about zero."""
    red, blue = _SHARES.get(matrix, (0.299, 0.114))
    luma = np.array([blue, 1 - red - blue, red])
    from_bgr = np.array([luma, ((1, 0, 0) - luma) / (2 - 2 * blue), ((0, 0, 1) - luma) / (2 - 2 * red)])
    return from_bgr[:, ::-1] if rgb else from_bgr


def to_interleaved(frame: Frame, rgb: bool) -> np.ndarray:
    """A new 8-bit picture of the frame as it is stored, not yet turned."""
    colour, planes = frame.colour, [_enlarged(plane, frame) for plane in frame.planes]
    if len(planes) == 1:
        planes += [np.full_like(frame.luma, 1 << frame.depth - 1)] * 2
        colour = Colour(full_range=colour.full_range is not False)  # grey is full range unless it is tagged
    forward = _affine(colour, frame.depth, rgb)
    backward = np.linalg.inv(forward[:, :3]) * frame.peak
    picture = cv2.transform(cv2.merge(planes), np.column_stack([backward, -backward @ forward[:, 3]]))
    return picture if frame.depth == 8 else cv2.convertScaleAbs(picture, alpha=255 / frame.peak)


def from_interleaved(picture: np.ndarray, rgb: bool) -> Planes:
    """4:4:4 planes in `BT601`, of the picture's own depth."""
    depth = 8 * picture.itemsize
    forward = _affine(BT601, depth, rgb)
    forward[:, :3] /= (1 << depth) - 1
    return tuple(cv2.split(cv2.transform(picture, forward)))


def upright(picture: np.ndarray, frame: Frame) -> np.ndarray:
    """Turned and flipped as the frame asks of a player, by whole quarter turns."""
    turns = {90: cv2.ROTATE_90_COUNTERCLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_CLOCKWISE}
    if degrees := round(frame.rotation / 90) % 4 * 90:
        picture = cv2.rotate(picture, turns[degrees])
    return cv2.flip(picture, 1) if frame.mirrored else picture


def _affine(colour: Colour, depth: int, rgb: bool) -> np.ndarray:
    """From colours of 0 to 1 to the planes' samples. The last column is the offset."""
    level = 1 << depth - 8
    spans = np.full(3, (1 << depth) - 1) if colour.full_range else np.array([219, 224, 224]) * level
    offsets = np.array([0 if colour.full_range else 16, 128, 128]) * level
    return np.column_stack([ycbcr_matrix(colour.matrix, rgb) * spans[:, None], offsets])


def _enlarged(plane: np.ndarray, frame: Frame) -> np.ndarray:
    """Samples are repeated, as OpenCV does. Chroma of an odd size reaches beyond the picture."""
    down, across = frame.subsampling(plane)
    if down == across == 1:
        return plane
    size = max(plane.shape[1] * across, frame.width), max(plane.shape[0] * down, frame.height)
    return cv2.resize(plane, size, interpolation=cv2.INTER_NEAREST)[: frame.height, : frame.width]
