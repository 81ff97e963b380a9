"""Encoders on a graphics card or a chip: each has its own words for quality and for low delay.

The options follow FFmpeg's nvenc.c, qsvenc.c, v4l2_m2m_enc.c and videotoolboxenc.c, and the list that AMF's
encoders give. No device was tried.
"""

import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import av
from av.codec.hwaccel import hwdevices_available

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.bitstreams import units
from streamvr.media.copying.headers import has_units, parameter_sets

_QP_TO_LAMBDA = 118
_BITS_PER_PIXEL = 0.1  # that stand for CRF 23


def _as_bit_rate(crf: float, first: Frame) -> dict[str, str]:
    bits = _BITS_PER_PIXEL * 2 ** ((23 - crf) / 6) * first.width * first.height * float(first.rate)
    return {"b": str(min(max(round(bits), 25_000), 2**31 - 1))}


def _as_apple_quality(crf: float, first: Frame) -> dict[str, str]:
    if platform.machine() != "arm64":  # FFmpeg refuses a quality on Intel Macs
        return _as_bit_rate(crf, first)
    percent = min(max(round(100 - 1.8 * crf), 1), 100)
    return {"flags": "+qscale", "global_quality": str(percent * _QP_TO_LAMBDA)}


def _as_qp(crf: float) -> str:
    """To these encoders 0 means that no quality was given."""
    return str(min(max(round(crf), 1), 51))


@dataclass(frozen=True)
class Device:
    name: str
    quality: Callable[[float, Frame], dict[str, str]]  # from x264's CRF
    low_delay: Mapping[str, str] = field(default_factory=dict)
    always: Mapping[str, str] = field(default_factory=dict)


_DEVICES = {
    "nvenc": Device(
        "an NVIDIA card and its driver",
        lambda crf, first: {"rc": "vbr", "cq": _as_qp(crf), "b": "0"},
        low_delay={"tune": "ll", "zerolatency": "1", "delay": "0", "bf": "0"},
        always={"forced-idr": "1"},
    ),
    "qsv": Device(
        "Intel graphics and their VPL runtime",
        lambda crf, first: {"global_quality": _as_qp(crf)},
        low_delay={"async_depth": "1", "bf": "0"},
        always={"forced_idr": "1"},
    ),
    "amf": Device(
        "AMD graphics and their AMF runtime",
        lambda crf, first: {"rc": "cqp", "qp_i": _as_qp(crf), "qp_p": _as_qp(crf + 2)},
        low_delay={"usage": "lowlatency", "async_depth": "1"},
        always={"forced_idr": "1", "bf": "0"},
    ),
    "v4l2m2m": Device("a V4L2 encoder under /dev/video*", _as_bit_rate, always={"bf": "0"}),
    "videotoolbox": Device(
        "a Mac's video encoder", _as_apple_quality, low_delay={"realtime": "1", "bf": "0"}
    ),
}


def device_of(encoder: str) -> Device | None:
    codec, _, family = encoder.partition("_")
    return _DEVICES.get(family) if codec in ("h264", "hevc") else None


def pixel_formats(encoder: str, listed: list[str]) -> list[str]:
    """Those of an encoder's formats that players open. V4L2 lists none: its driver decides."""
    if not device_of(encoder):
        return listed
    common = ("yuv420p", "nv12", "p010le") if encoder.startswith("hevc") else ("yuv420p", "nv12")
    return [name for name in common if name in listed] or ["yuv420p"]


def check(encoder: str, pixel_format: str | None) -> None:
    """Raises unless the encoder's device is there."""
    if device := device_of(encoder):
        listed = [each.name for each in av.Codec(encoder, "w").video_formats or ()]
        try:
            _opened(encoder, 640, 480, pixel_format or pixel_formats(encoder, listed)[0], {"b": "1000000"})
        except av.FFmpegError:
            # On Linux, FFmpeg reaches Intel's device through VA-API alone (libavcodec/qsv_internal.h).
            if (
                encoder.endswith("_qsv")
                and platform.system() == "Linux"
                and "vaapi" not in hwdevices_available()
            ):
                raise MediaError(
                    f"{encoder} needs VA-API on Linux, and this PyAV was built without it, whatever the "
                    "device; build PyAV against an FFmpeg that has it: pip install --no-binary av av"
                ) from None
            raise MediaError(f"{encoder} finds no device that it can use; it needs {device.name}") from None


def learnt_header(codec: Any, options: dict[str, str]) -> bytes | None:
    """V4L2 states its parameter sets only with its first picture, so a twin is given a blank one."""
    if not has_units(name := codec.codec.canonical_name):
        return None
    twin = _opened(codec.name, codec.width, codec.height, codec.pix_fmt, options)
    packets = twin.encode(av.VideoFrame(codec.width, codec.height, codec.pix_fmt)) + twin.encode(None)
    return units.join(parameter_sets(name, units.split(b"".join(map(bytes, packets)), 0)), 0)


def _opened(encoder: str, width: int, height: int, pixel_format: str, options: dict[str, str]) -> Any:
    codec: Any = av.CodecContext.create(encoder, "w")
    codec.width, codec.height, codec.pix_fmt, codec.options = width, height, pixel_format, dict(options)
    codec.time_base, codec.framerate = Fraction(1, 25), Fraction(25)
    codec.open()
    return codec
