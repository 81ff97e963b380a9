"""From the name that a user gives a codec to FFmpeg's encoder."""

import difflib

import av
from av.codec.codec import UnknownCodecError

_ALIASES = {
    **dict.fromkeys(("h264", "x264", "avc"), "libx264"),
    **dict.fromkeys(("hevc", "h265", "x265"), "libx265"),
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "mpeg2": "mpeg2video",
    "jpeg": "mjpeg",
}
_SUGGESTED = (*_ALIASES, *_ALIASES.values(), "mpeg1video", "mpeg4", "ffv1", "copy")


def encoder_name(name: str) -> str:
    name = _ALIASES.get(name.lower(), name.lower())
    try:
        if (codec := av.Codec(name, "w")).type == "video":
            return codec.name
    except UnknownCodecError:
        pass
    close = difflib.get_close_matches(name, _SUGGESTED, n=1)
    raise ValueError(
        f"no video encoder is named '{name}'" + (f"; did you mean '{close[0]}'?" if close else "")
    )
