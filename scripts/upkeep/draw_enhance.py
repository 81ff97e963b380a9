"""Draw docs/enhance.jpg: a simulated camera under a dim, flickering lamp, before and after `--enhance`.

python -m scripts.upkeep.draw_enhance
"""

import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np
from skimage import data

from streamvr import Frame
from streamvr.rgb import BT601, from_interleaved
from tests.support import ROOT, add_noise, read_video, run_cli, write_video

FRAMES, SHOWN = 60, 40
LAMP = 0.3 * np.array([0.85, 1, 0.65])  # on R, G and B


def view() -> Iterator[Frame]:
    """NASA's public-domain portrait of Eileen Collins. A rolling shutter turns the lamp's beat into bands."""
    photograph = data.astronaut()[:320, 16:496]
    rows = np.linspace(0, 1, len(photograph))[:, None, None]
    for number in range(FRAMES):
        light = LAMP * (1 + 0.25 * np.sin(2 * np.pi * (0.2 * number + 4 * rows)))
        luma, *chroma = from_interleaved(np.rint(photograph * light).astype(np.uint8), rgb=True)
        chroma = [cv2.resize(plane, None, None, 0.5, 0.5, cv2.INTER_AREA) for plane in chroma]
        yield Frame((luma, *chroma), Fraction(number, 25), colour=BT601)


def panel(path: Path, caption: str) -> np.ndarray:
    picture = read_video(path)[SHOWN].to_bgr()
    framed = cv2.copyMakeBorder(picture, 0, 36, 2, 2, cv2.BORDER_CONSTANT, value=(255,) * 3)
    return cv2.putText(
        framed, caption, (10, len(framed) - 12), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (0,) * 3, 1, cv2.LINE_AA
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        camera, enhanced = Path(folder, "camera.mkv"), Path(folder, "enhanced.mkv")
        write_video(camera, add_noise(list(view()), 2), codec="h264", crf=18)
        run_cli("restore", camera, enhanced, "--enhance").check_returncode()
        both = np.hstack([panel(camera, "A simulated camera"), panel(enhanced, "streamvr restore --enhance")])
    cv2.imwrite(str(ROOT / "docs" / "enhance.jpg"), both, [cv2.IMWRITE_JPEG_QUALITY, 88])
