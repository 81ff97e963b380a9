"""When an output may hold the input's own packets. PyAV is not imported: `validate` asks this too."""

from typing import TYPE_CHECKING

from streamvr.frame import Frame
from streamvr.media.bitstreams import h264_syntax
from streamvr.media.bitstreams.bits import BitstreamError
from streamvr.media.output.containers import Container

if TYPE_CHECKING:
    from streamvr.media.output.settings import OutputSettings

_COMMON = ("h264", "hevc")
_OLDER = ("mpeg1video", "mpeg2video", "mpeg4", "mjpeg")
_OPEN = ("av1", "vp8", "vp9")
# What each container holds in a form that ordinary players open.
_HOLDS = {
    "mp4": (*_COMMON, "av1", "vp9", "mpeg4", "mpeg2video"),
    "mov": (*_COMMON, *_OLDER, "prores", "dvvideo", "dnxhd"),
    "matroska": (*_COMMON, *_OLDER, *_OPEN, "theora", "prores"),
    "nut": (*_COMMON, *_OLDER, *_OPEN, "theora", "dvvideo"),
    "webm": _OPEN,
    "avi": ("h264", "mpeg4", "mjpeg", "dvvideo"),
    "mpegts": (*_COMMON, "mpeg1video", "mpeg2video"),
    "rtp_mpegts": _COMMON,
    "hls": _COMMON,
    "rtsp": _COMMON,
    "flv": ("h264",),
    "h264": ("h264",),
    "hevc": ("hevc",),
}
_HOLD_ASPECT = ("mp4", "mov")  # Matroska could, but PyAV does not set the field that its muxer reads
_HOLD_SIZE = ("mp4", "mov", "matroska", "nut", "avi")


def standing_obstacle(container: Container, settings: "OutputSettings") -> str | None:
    """Why nothing can be copied to this output, whatever its input."""
    named = (settings.codec, settings.crf, settings.bitrate, settings.pixel_format)
    if not settings.follow_input or settings.lossless or settings.options or named != (None,) * len(named):
        return "that was asked for"
    return None if container.muxer in _HOLDS else f"{container.muxer} holds no packets of another encoder"


def obstacle(frame: Frame, container: Container, settings: "OutputSettings") -> str | None:
    """Why this frame's stream can't be copied to this output."""
    if reason := standing_obstacle(container, settings):
        return reason
    if frame.original is None:
        improved = frame.pixels != "decoded"
        return "restoring improves the picture" if improved else "this input's packets can't be copied"
    stream = frame.original.stream
    # A camera may yet come to be left alone, and a lost slice passes.
    if frame.pixels == "changed" and frame.arrived is None and frame.loss_mask is None:
        return "the picture is changed"
    if stream.codec not in _HOLDS[container.muxer]:
        return f"{container.muxer} can't hold {stream.codec} video"
    if not container.rich and (frame.rotation % 360 or frame.mirrored):
        return f"{container.muxer} can't hold a rotation"
    if container.muxer not in _HOLD_ASPECT and frame.arrived is None and _aspect_is_overruled(frame):
        return f"{container.muxer} can't hold an aspect that the packets don't state"
    if container.muxer not in _HOLD_SIZE and frame.arrived is None and _size_is_overruled(frame):
        return f"{container.muxer} can't hold a crop that the packets don't state"
    if container.muxer == "avi" and stream.reorder_depth:
        return "avi can't hold reordered frames"
    return None


def _aspect_is_overruled(frame: Frame) -> bool:
    own = frame.original.stream.template.codec_context.sample_aspect_ratio
    return abs(float(frame.aspect or 1) / float(own or 1) - 1) > 0.01


def _size_is_overruled(frame: Frame) -> bool:
    """Players let a container cut the last rows and columns of H.264's blocks, and of no other codec's."""
    sets = frame.original.parameter_sets if frame.original.stream.codec == "h264" else ()
    try:
        sizes = [
            h264_syntax.read_sps(unit).size for unit in sets if h264_syntax.unit_type(unit) == h264_syntax.SPS
        ]
    except BitstreamError:
        return False
    return bool(sizes) and (frame.width, frame.height) not in sizes
