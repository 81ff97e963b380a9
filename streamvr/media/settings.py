"""The options of an input and of an output. PyAV is not imported unless a name must be looked up."""

import re
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, SecretStr, field_validator, model_validator

from streamvr.media.containers import container_for
from streamvr.media.location import Location
from streamvr.options import Options

_DEVICE_FORMATS = ("v4l2", "video4linux2", "avfoundation", "dshow", "lavfi")
_FILE_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".y4m")


def _name(value: object) -> str:
    """Pydantic's own check of text refuses a file name that is not valid Unicode."""
    if not (isinstance(value, str) and value and "\0" not in value):
        raise ValueError("should be the name of a file, or an address")
    return value


class _Endpoint(Options):
    url: Annotated[str, PlainValidator(_name, json_schema_input_type=str)] = Field(repr=False)
    """A file, numbered pictures such as `frame%04d.png`, `-` for a pipe, or an address."""
    username: str | None = None
    """In place of the one in the address."""
    password: SecretStr | None = None
    """In place of the one in the address. It needs no percent-encoding."""
    format: str | None = None
    """FFmpeg's name of the container or device, where the name does not tell."""
    transport: Literal["tcp", "udp"] = "tcp"
    """How RTSP carries the packets."""
    timeout_s: float = Field(default=5, gt=0, le=86400)
    """A connection that is silent or stalled for this long is given up and made again."""

    @property
    def location(self) -> Location:
        return Location(self.url)

    @property
    def address(self) -> str:
        return self.location.url(self.username, self.password.get_secret_value() if self.password else None)


class InputSettings(_Endpoint):
    live: Literal["auto"] | bool = "auto"
    """Whether frames come at their own pace. `auto`: devices and addresses, but not a video file by HTTP."""
    realtime: bool = False
    """Read a file at its own frame rate, as if it were a camera."""
    startup_timeout_s: float = Field(default=30, gt=0, le=86400)
    """How long a live source may take to give its first picture."""
    reconnect: Literal["always"] | bool = True
    """Reconnect to a live source that has worked. `always` also waits for one that is down at the start."""
    size: str | None = Field(default=None, pattern=r"^\d{1,5}x\d{1,5}$")
    """The picture size to ask of a local camera, such as `1280x720`."""
    rate: str | None = Field(default=None, pattern=r"^[1-9]\d{0,5}(\.\d+|/[1-9]\d{0,5})?$")
    """The frame rate to ask of a local camera, or that of pictures and raw streams."""
    camera_format: str | None = None
    """The pixel format or codec to ask of a local camera, such as `mjpeg`."""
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

    def is_live(self) -> bool:
        if self.realtime or self.live != "auto":
            return bool(self.realtime or self.live)
        return self.is_remote and not (
            self.location.scheme[:4] == "http" and self.location.suffix in _FILE_SUFFIXES
        )


class OutputSettings(_Endpoint):
    codec: str | None = None
    """An encoder, such as `h264`, `hevc`, `vp9`, `av1`, `mjpeg` or `ffv1`. By default the container's."""
    crf: float | None = Field(default=None, ge=0, le=63)
    """Constant quality; lower is better. For MJPEG, MPEG-2 and MPEG-4 it is the quantiser, 1 to 31."""
    bitrate: str | None = Field(default=None, pattern=r"^\d{1,10}(\.\d+)?[kKmM]?$")
    """Bits per second in place of `crf`, such as `800k` or `4M`."""
    lossless: bool = False
    """Keep every sample exactly."""
    preset: str | None = None
    """The encoder's speed, such as `ultrafast` or `slow`. By default one that two cores sustain."""
    pixel_format: str | None = None
    """Convert to this, such as `yuv420p`. By default that of the frames."""
    sound: bool = True
    """Carry the input's sound."""
    segment_s: float | None = Field(default=None, ge=0.1)
    """Start a new file this often. `url` may hold strftime codes; otherwise the time is added to it."""
    options: dict[str, str] = Field(default_factory=dict)
    """Raw options for the encoder, such as `g` or `x264-params`."""

    @field_validator("codec")
    @classmethod
    def _known_codec(cls, name: str | None) -> str | None:
        if name is None:
            return None
        from streamvr.media.codecs import encoder_name

        return encoder_name(name)

    @model_validator(mode="after")
    def _consistent(self) -> "OutputSettings":
        if (self.crf is not None) + (self.bitrate is not None) + self.lossless > 1:
            raise ValueError("give only one of crf, bitrate and lossless")
        if "${" not in self.url:
            container = container_for(self.location, self.format, self.codec)
            if self.segment_s and (not self.location.is_file or container.muxer in ("hls", "image2")):
                raise ValueError("segment_s needs a video file to write")
        return self
