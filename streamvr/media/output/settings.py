"""The options of an output. PyAV is not imported unless a name must be looked up."""

from pydantic import Field, field_validator, model_validator

from streamvr.media.base.endpoint import Endpoint
from streamvr.media.output.containers import container_for


class OutputSettings(Endpoint):
    codec: str | None = None
    """An encoder, such as `h264`, `hevc`, `vp9`, `av1`, `mjpeg` or `ffv1`; `copy` keeps the input's own."""
    crf: float | None = Field(default=None, ge=0, le=63)
    """Constant quality; lower is better. For MJPEG, MPEG-2 and MPEG-4 it is the quantiser, 1 to 31."""
    bitrate: str | None = Field(default=None, pattern=r"^\d{1,10}(\.\d+)?[kKmM]?$")
    """Bits per second in place of `crf`, such as `800k` or `4M`."""
    lossless: bool = False
    """Keep every sample exactly."""
    follow_input: bool = False
    """Copy the input's packets unless a filter changes or improves them; then let the quality follow it."""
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
    tags: dict[str, str] = Field(default_factory=dict)
    """Tags for the container, beside the input's. MP4 holds only the usual ones, such as `comment`."""

    @property
    def copies(self) -> bool:
        return self.codec == "copy"

    @property
    def encoder_choices(self) -> list[str]:
        """The options that are set and that only an encoder can meet."""
        names = ("codec", "crf", "bitrate", "lossless", "pixel_format", "options")
        return [name for name in names if getattr(self, name) or (name == "crf" and self.crf == 0)]

    @field_validator("codec")
    @classmethod
    def _known_codec(cls, name: str | None) -> str | None:
        if name is None or name.lower() == "copy":
            return name and "copy"
        from streamvr.media.output.video.encoder_names import encoder_name

        return encoder_name(name)

    @model_validator(mode="after")
    def _consistent(self) -> "OutputSettings":
        if (self.crf is not None) + (self.bitrate is not None) + self.lossless > 1:
            raise ValueError("give only one of crf, bitrate and lossless")
        if self.copies and self.encoder_choices[1:]:
            raise ValueError(f"`codec: copy` encodes nothing, so it takes no {self.encoder_choices[1]}")
        if "${" not in self.url:
            container = container_for(self.location, self.format, self.codec)
            if self.segment_s and (not self.location.is_file or container.muxer in ("hls", "image2")):
                raise ValueError("segment_s needs a video file to write")
            if self.copies and container.muxer in ("image2", "yuv4mpegpipe"):
                raise ValueError("`codec: copy` needs a container for coded video, such as .mp4 or .mkv")
        return self
