"""The options of an input."""

import re
from fractions import Fraction
from typing import Literal

from pydantic import Field, model_validator

from streamvr.media.base.endpoint import Endpoint

_DEVICE_FORMATS = ("v4l2", "video4linux2", "avfoundation", "dshow", "lavfi")
_LONGEST_GROUP_S = 300
_FILE_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".y4m")


class InputSettings(Endpoint):
    live: Literal["auto"] | bool = "auto"
    """Whether frames come at their own pace. `auto`: devices and addresses, but not a video file by HTTP."""
    realtime: bool = False
    """Read a file at its own frame rate, as if it were a camera."""
    startup_timeout_s: float = Field(default=30, gt=0, le=86400)
    """How long a live source may take to send its first video. Then a key frame is waited for."""
    reconnect: Literal["always"] | bool = True
    """Reconnect to a live source that has worked. `always` also waits for one that is down at the start."""
    size: str | None = Field(default=None, pattern=r"^\d{1,5}x\d{1,5}$")
    """The picture size to ask of a local camera, such as `1280x720`."""
    rate: str | None = Field(default=None, pattern=r"^[1-9]\d{0,5}(\.\d+|/[1-9]\d{0,5})?$")
    """The frame rate to ask of a local or still-picture camera, or that of pictures and raw streams."""
    camera_format: str | None = None
    """The pixel format or codec to ask of a local camera, such as `mjpeg`."""
    hwaccel: str | None = Field(default=None, pattern=r"^[a-z0-9]+(:.+)?$")
    """Decode on a device, such as `cuda`, `cuda:1`, `videotoolbox` or `d3d11va`, in place of `conceal`."""
    start_s: float = Field(default=0, ge=0)
    """Skip this much of a file. Timestamps then count from here."""
    end_s: float | None = Field(default=None, gt=0)
    """End before this time of the input."""
    options: dict[str, str] = Field(default_factory=dict, repr=False)
    """Raw options for FFmpeg's demuxer and protocol."""

    @model_validator(mode="after")
    def _ends_after_start(self) -> "InputSettings":
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError("end_s must be later than start_s")
        return self

    @property
    def device_format(self) -> str | None:
        if self.format is None and re.match(r"/dev/(video\d+$|v4l/)", self.url):
            return "v4l2"
        return self.format if self.format in _DEVICE_FORMATS else None

    @property
    def is_remote(self) -> bool:
        """It can go away and come back."""
        return bool(self.device_format or self.location.scheme or self.location.suffix == ".sdp")

    @property
    def longest_silence_s(self) -> float:
        return max(self.startup_timeout_s, self.timeout_s, float(2 / Fraction(self.rate or 1000)))

    @property
    def longest_group_s(self) -> float:
        """How long a key frame is waited for while other video arrives."""
        return max(self.longest_silence_s, _LONGEST_GROUP_S)

    def is_live(self) -> bool:
        if self.realtime or self.live != "auto":
            return bool(self.realtime or self.live)
        return self.is_remote and not (
            self.location.scheme[:4] == "http" and self.location.suffix in _FILE_SUFFIXES
        )
