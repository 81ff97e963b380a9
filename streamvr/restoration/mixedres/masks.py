"""The user's own foreground masks, for the homography method."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import cv2

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.node import Context
from streamvr.restoration.mixedres.timeline import LateKey

_SUFFIXES = {".png", ".bmp", ".jpg", ".jpeg", ".pgm", ".tif", ".tiff"}


def with_masks(
    context: Context, frames: Iterable[Frame | LateKey], folder: Path
) -> Iterator[Frame | LateKey]:
    """Give each frame the next picture of a folder, in the order of their names, as its `foreground` map."""
    files = deque(sorted((file for file in folder.glob("*") if file.suffix.lower() in _SUFFIXES), key=_order))
    if not files:
        raise MediaError(f"there are no masks in {folder}: it must be a folder with a picture for each frame")
    for frame in frames:
        if isinstance(frame, Frame) and files:
            file = files.popleft()
            if (mask := cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)) is None:
                raise MediaError(f"the mask {file} can't be read as a picture")
            frame = frame.replace(maps={**frame.maps, "foreground": mask > 127})
        elif not files:
            context.notice(f"the masks in {folder} have run out; the rest are found from the motion")
        yield frame


def _order(file: Path) -> tuple[int, str]:
    """Puts 9.png before 10.png."""
    return len(file.name), file.name
