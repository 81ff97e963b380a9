"""The options that an encoder is opened with: its quality, speed, key frames and threads."""

import struct
from collections.abc import Mapping
from fractions import Fraction

from streamvr.cores import thread_count
from streamvr.frame import Frame
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video import hardware, quality
from streamvr.media.output.video.codecs import HOLD_HDR

SUSTAINED_PIXEL_RATE = 1280 * 720 * 30
# For pictures that stand among a camera's own: not reordered, and with parameter sets that leave its alone.
AMONG_OTHERS = {
    "libx264": {"bf": "0", "x264-params": "sps-id=17"},
    "libx265": {"bf": "0", "x265-params": "open-gop=0"},
    "mpeg2video": {"bf": "0"},
}

_LOSSLESS = {
    "libx264": {"qp": "0"},
    "libx265": {"x265-params": "lossless=1"},
    "libvpx-vp9": {"lossless": "1"},
}
_PRIVATE_PARAMETERS = {"libx264": "x264-params", "libx265": "x265-params", "libsvtav1": "svtav1-params"}
_CUTREE_SIDE = 64  # x265's look-ahead writes beyond its buffer in a narrower picture
_LONGEST_GOP = 600  # MPEG's encoders take no more


def encoder_options(
    name: str,
    settings: OutputSettings,
    first: Frame,
    live: bool,
    key_gap_s: float | None,
    crf: float | None = None,
) -> dict[str, str]:
    """Key frames are forced every `key_gap_s`. `crf` follows the input, on x264's scale."""
    options = _quality(name, settings, first, live, crf) | _speed(name, settings, first, live)
    if key_gap_s:  # a rate may be stated too low, so the encoder's own count is only a backstop
        options["g"] = str(min(round(key_gap_s * max(2 * float(first.rate), 60)), _LONGEST_GOP))
    if name in ("libx264", "libx265"):
        options["forced-idr"] = "1"
    if first.colour.siting:
        options["chroma_sample_location"] = first.colour.siting
    if name == "ffv1":
        options |= {"level": "3"} if min(first.width, first.height) >= 32 else {}
    if name != "libx265":
        options["threads"] = str(
            thread_count() * 3 // 2 if name == "libx264" and not live else thread_count()
        )
    ours = options.get(key := _PRIVATE_PARAMETERS.get(name, ""))
    following = [] if crf is None else _following_parameters(name, live)
    parameters = [*_parameters(name, first, live), *following, ours, settings.options.get(key)]
    return options | settings.options | ({key: ":".join(filter(None, parameters))} if any(parameters) else {})


def _quality(
    name: str, settings: OutputSettings, first: Frame, live: bool, crf: float | None
) -> dict[str, str]:
    """Each sample of a reduced frame becomes many, so its track is quantised about three times as finely."""
    if settings.lossless:
        return _LOSSLESS.get(name, {})
    if settings.bitrate:
        scale = {"k": 1e3, "m": 1e6}.get(settings.bitrate[-1].lower(), 1)
        share = 0.2 if first.is_reduced else 0.8 if first.mixed else 1
        bits = round(float(settings.bitrate.rstrip("kKmM")) * scale * share)
        # FFmpeg's own encoders take a timestamp for a count of frames, so only a cap holds them to a rate.
        capped = (
            {"maxrate": str(bits), "bufsize": str(bits)} if live or name in quality.FIXED_QUANTISER else {}
        )
        return {"b": str(bits), "bt": str(min(4 * bits, 2**31 - 1)), **capped}
    if quality.is_in_options(settings):
        return {}
    crf = quality.own_crf(name, settings, live, crf)
    if crf is None:
        return {}
    if name in quality.FIXED_QUANTISER:
        asked = crf / (3 if first.is_reduced else 1)
        return dict.fromkeys(("qmin", "qmax"), str(min(max(round(asked), 1), 31)))
    crf = max(crf - 9, min(crf, 1)) if first.is_reduced else crf
    if device := hardware.device_of(name):
        return device.quality(crf, first)
    if name.startswith("libvpx") or name == "libsvtav1":
        crf = round(crf)
    return {"crf": f"{crf:g}"} | ({"b": "50M"} if name == "libvpx" else {})


def _speed(name: str, settings: OutputSettings, first: Frame, live: bool) -> dict[str, str]:
    if name in ("libx264", "libx265"):
        heavy = name == "libx265" or first.width * first.height * first.rate > SUSTAINED_PIXEL_RATE
        default = ("ultrafast" if heavy else "superfast") if live else "veryfast"
        return {"preset": settings.preset or default} | ({"tune": "zerolatency"} if live else {})
    options = {"preset": settings.preset} if settings.preset else {}
    if device := hardware.device_of(name):
        return {**device.always, **(device.low_delay if live else {}), **options}
    if name.startswith("libvpx"):
        return options | (
            {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0"} if live else {"cpu-used": "4"}
        )
    return ({"preset": "10"} if name == "libsvtav1" and live else {}) | options


def _parameters(name: str, first: Frame, live: bool) -> list[str]:
    """Those that FFmpeg has no option for."""
    parameters = _hdr_parameters(name, first.colour.hdr) if name in HOLD_HDR else []
    if name == "libx265":
        parameters += ["log-level=error", f"pools={thread_count()}"]
        parameters += ["cutree=0"] if min(first.width, first.height) < _CUTREE_SIDE else []
    if name == "libsvtav1" and live:  # and only with low delay does it keep a constant bit rate
        parameters.append("pred-struct=1")
    return parameters


def _following_parameters(name: str, live: bool) -> list[str]:
    """The header is the same at any quality. Bits go where they keep the most, and not to flat parts."""
    if name == "libx264":
        # Without a look-ahead, x264 can't see that a key frame's background will last.
        return ["stitchable=1", "aq-mode=0", *(["ipratio=2"] if live else [])]
    return ["info=0"] if name == "libx265" else []


def _hdr_parameters(name: str, hdr: Mapping[str, bytes]) -> list[str]:
    """PyAV can't attach side data to a picture, so the encoder is told in its own words."""
    parameters = []
    if data := hdr.get("MASTERING_DISPLAY_METADATA"):
        *numbers, has_primaries, has_luminance = struct.unpack_from("22i", data)
        if has_primaries and has_luminance:
            ratios = [Fraction(numbers[index], numbers[index + 1] or 1) for index in range(0, 20, 2)]
            red, green, blue, white = (
                f"({round(ratios[index] * 50000)},{round(ratios[index + 1] * 50000)})"
                for index in range(0, 8, 2)
            )
            light = f"({round(ratios[9] * 10000)},{round(ratios[8] * 10000)})"
            key = "mastering-display" if name == "libx264" else "master-display"
            parameters.append(f"{key}=G{green}B{blue}R{red}WP{white}L{light}")
    if data := hdr.get("CONTENT_LIGHT_LEVEL"):
        brightest, average = struct.unpack_from("2I", data)
        parameters.append(f"{'cll' if name == 'libx264' else 'max-cll'}={brightest},{average}")
    return parameters
