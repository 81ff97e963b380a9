"""Choosing an encoder and its pixel format."""

import av
from av.codec.codec import find_best_pix_fmt_of_list

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.pictures import pixel_format
from streamvr.media.output.containers import Container
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video import hardware

_NEEDS_EVEN_SIZE = ("libx264", "libx265")
_TRANSPORT_STREAM_CODECS = ("h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4")
HALVED = ("mjpeg", "dvvideo")  # their 4:2:2 or 4:1:1 is the format's habit, and nobody's choice
_PLAYED_AS_420 = ("h264", "hevc", "vp9", "av1")
_HDR_TRANSFERS = (16, 18)  # PQ and HLG
# PyAV can state a sample aspect in the bitstream, but not in the container.
HOLD_ASPECT = ("libx264", "libx265", "mpeg2video", "mpeg4", "mjpeg", "png")
HOLD_HDR = ("libx264", "libx265")


def choose(settings: OutputSettings, container: Container, first: Frame, live: bool) -> tuple[str, str]:
    """The encoder and the pixel format that lose least."""
    names = (
        (settings.codec,) if settings.codec else container.lossless if settings.lossless else container.video
    )
    if names == ("ffv1",) and not settings.codec and first.alpha is None:
        names = (*HOLD_HDR, *names) if first.aspect not in (None, 1) or first.colour.hdr else names
    if first.colour.transfer in _HDR_TRANSFERS and not live:  # televisions know HDR in HEVC, and not in H.264
        names = tuple(sorted(names, key=lambda name: name != "libx265"))
    choices = [(name, _pixel_format(name, settings, container, first)) for name in names]
    wanted = settings.pixel_format or pixel_format(first)
    depth = depth_of(wanted)
    name, chosen = next((choice for choice in choices if depth_of(choice[1]) >= depth), choices[0])
    if settings.lossless and (depth_of(chosen) < depth or not _can_be_lossless(name)):
        raise MediaError(
            f"{name} can't store {wanted} without loss; a .mkv output with its default codec can"
        )
    if (
        container.muxer in ("mpegts", "rtp_mpegts", "hls")
        and av.Codec(name, "w").canonical_name not in _TRANSPORT_STREAM_CODECS
    ):
        # FFmpeg would write it as private data, which nothing plays.
        raise MediaError(f"MPEG-TS can't hold {name} video; Matroska (.mkv) can")
    return name, chosen


def _pixel_format(name: str, settings: OutputSettings, container: Container, first: Frame) -> str:
    wanted = settings.pixel_format or pixel_format(first)
    if wanted not in av.video.format.names:
        raise MediaError(f"unknown pixel format '{wanted}'")
    formats = [
        each.name for each in av.Codec(name, "w").video_formats or () if not each.name.startswith("yuvj")
    ]
    if settings.pixel_format:
        if formats and wanted not in formats:
            raise MediaError(f"{name} does not take {wanted}; it takes {', '.join(formats)}")
        return wanted
    is_for_players = av.Codec(name, "w").canonical_name in _PLAYED_AS_420 and not settings.lossless
    if is_for_players and first.codec in HALVED and first.depth == 8 and _fits("yuv420p", first):
        wanted = "yuv420p"
    formats = hardware.pixel_formats(name, formats)
    if name in _NEEDS_EVEN_SIZE:
        formats = [each for each in formats if _fits(each, first) and each.startswith(("yuv4", "gray"))]
    if container.muxer == "yuv4mpegpipe":
        return wanted.replace("yuva", "yuv")
    if name == "png":
        formats = [each for each in formats if each not in ("pal8", "monob")]
    if not formats or wanted in formats:
        return wanted
    best, _ = find_best_pix_fmt_of_list(formats, wanted, wanted.startswith("yuva"))
    return best.name if best else formats[0]


def _fits(name: str, frame: Frame) -> bool:
    """H.264 and HEVC have no way to code half a chroma sample."""
    format = av.VideoFormat(name)
    across, down = 2 // format.chroma_width(2), 2 // format.chroma_height(2)
    return frame.width % across == 0 and frame.height % down == 0


def depth_of(name: str) -> int:
    return av.VideoFormat(name).components[0].bits


def _can_be_lossless(name: str) -> bool:
    return name in ("libx264", "libx265", "libvpx-vp9", "wrapped_avframe") or not av.Codec(name, "w").lossy
