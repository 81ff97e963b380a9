"""When an output may hold the input's own packets. PyAV is not imported: `validate` asks this too."""

from typing import TYPE_CHECKING

from streamvr.frame import Frame
from streamvr.media.bitstreams import h264_syntax
from streamvr.media.bitstreams.bits import BitstreamError
from streamvr.media.output.containers import Container, container_for
from streamvr.media.output.safe_file import descriptor_of
from streamvr.media.output.settings import OutputSettings

if TYPE_CHECKING:
    from streamvr.media.copying.original import Coded
    from streamvr.media.input.settings import InputSettings

CHANGED = "the picture is changed"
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


def standing_obstacle(container: Container, settings: OutputSettings) -> str | None:
    """Why `follow_input` can copy nothing to this output, whatever its input."""
    if not settings.follow_input:
        return "`follow_input` is off"
    if named := settings.encoder_choices:
        return f"`{named[0]}` is set"
    return None if container.muxer in _HOLDS else f"{container.muxer} holds no packets of another encoder"


def copy_obstacle(source: "InputSettings", settings: OutputSettings) -> str | None:
    """Why a copy of this file into this output would not show just what an encode does."""
    from streamvr.media.copying.install import outline

    container = container_for(settings.location, settings.format, settings.codec)
    if not ((copy := outline(source)) and copy.key):
        return "it has no key frame to begin with"
    if container.muxer not in _HOLDS:
        return f"{container.muxer} holds no packets of another encoder"
    entry = entry_obstacle(copy.first.original.coded, copy.key, container, settings)
    changed = CHANGED if copy.first.pixels == "changed" else None  # by the container's crop
    return obstacle(copy.first, container) or changed or entry or copy.ragged_end


def entry_obstacle(own: "Coded", key: "Coded", container: Container, settings: OutputSettings) -> str | None:
    """Why a copy can't begin with this packet's picture, which is decoded from `key` on."""
    if key is own or not key.precedes(own):
        return None
    # What the input's edit list hides, the output's can hide again.
    has_edit_list = container.is_mp4 and own.stream.is_file and not settings.segment_s
    hides = has_edit_list and settings.location.is_file and descriptor_of(settings.location.path) is None
    return None if hides and key.packet.is_discard else "it does not start at a key frame"


def obstacle(frame: Frame, container: Container) -> str | None:
    """Why this frame's stream can't be copied to this output."""
    if frame.original is None:
        return "this input's packets can't be copied" if frame.pixels != "changed" else CHANGED
    if frame.original.obstacle:
        return frame.original.obstacle
    stream = frame.original.stream
    if stream.codec not in _HOLDS[container.muxer]:
        return f"{container.muxer} can't hold {stream.codec} video"
    if not container.rich and (frame.rotation % 360 or frame.mirrored):
        return f"{container.muxer} can't hold a rotation"
    if container.muxer not in _HOLD_ASPECT and stream.is_file and _aspect_is_overruled(frame):
        return f"{container.muxer} can't hold an aspect that the packets don't state"
    if container.muxer not in _HOLD_SIZE and stream.is_file and _size_is_overruled(frame):
        return f"{container.muxer} can't hold a crop that the packets don't state"
    if container.muxer == "avi" and stream.reorder_depth:
        return "avi can't hold reordered frames"
    return None


def _aspect_is_overruled(frame: Frame) -> bool:
    own = frame.original.stream.template.codec_context.sample_aspect_ratio
    return abs(float(frame.aspect or 1) / float(own or 1) - 1) > 0.01


def _size_is_overruled(frame: Frame) -> bool:
    """Players let a container cut the last rows and columns of H.264's blocks, and of no other codec's."""
    own = frame.original.coded
    sets = own.heading.parameter_sets if own and own.stream.codec == "h264" else ()
    try:
        sizes = [
            h264_syntax.read_sps(unit).size for unit in sets if h264_syntax.unit_type(unit) == h264_syntax.SPS
        ]
    except BitstreamError:
        return False
    stated = own and own.stream.template.codec_context
    return bool(sizes) and (stated.width, stated.height) not in sizes
