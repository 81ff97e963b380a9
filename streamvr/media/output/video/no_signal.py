"""The picture that stands in for a camera that is down. Its last one would pass for a quiet scene."""

from fractions import Fraction
from typing import Any

import av
import cv2
import numpy as np

from streamvr.media.bitstreams import units

_WORDS = "no signal"
_ENCODERS = {
    "h264": ("libx264", {}),
    "hevc": ("libx265", {"x265-params": "log-level=none:info=0:cutree=0"}),
}


def no_signal(codec: str, size: tuple[int, int], pixel_format: str, rate: Fraction) -> list[bytes]:
    """The units of a key frame, with its parameter sets."""
    name, options = _ENCODERS[codec]
    encoder: Any = av.CodecContext.create(name, "w")
    encoder.width, encoder.height = (max(side + side % 2, 64) for side in size)
    formats = [each.name for each in encoder.codec.video_formats]
    encoder.pix_fmt = pixel_format if pixel_format in formats else "yuv420p"
    encoder.time_base, encoder.framerate = Fraction(1, 90_000), rate
    encoder.options = {"preset": "veryfast", "tune": "zerolatency", **options}
    picture = av.VideoFrame.from_ndarray(_drawn(encoder.width, encoder.height), "gray")
    return units.split(b"".join(map(bytes, [*encoder.encode(picture), *encoder.encode(None)])), 0)


def _drawn(width: int, height: int) -> np.ndarray:
    picture = np.full((height, width), 32, np.uint8)
    font, scale, thickness = cv2.FONT_HERSHEY_SIMPLEX, width / 600, 1 + width // 500
    (across, down), _ = cv2.getTextSize(_WORDS, font, scale, thickness)
    corner = (width - across) // 2, (height + down) // 2
    return cv2.putText(picture, _WORDS, corner, font, scale, (200,), thickness, cv2.LINE_AA)
