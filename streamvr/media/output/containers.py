"""What each kind of output can hold, in forms that ordinary players open."""

import contextlib
import os
from dataclasses import dataclass
from urllib.parse import urlsplit

from streamvr.media.base.location import Location


@dataclass(frozen=True)
class Container:
    muxer: str
    video: tuple[str, ...]  # the default encoders; the first that holds the depth is taken
    lossless: tuple[str, ...] = ("libx264", "libx265")
    copies: frozenset[str] | None = frozenset()  # sound and subtitle codecs; None leaves it to the muxer
    sound: str | None = None  # what other sound is converted to
    subtitles: str | None = None  # what other text subtitles are converted to
    rich: bool = False  # it holds rotation, chapters and cover art
    fixed_rate: bool = False

    @property
    def is_transport_stream(self) -> bool:
        """There, sound states its format in each packet, and may change it."""
        return self.muxer in ("mpegts", "rtp_mpegts", "hls")

    @property
    def is_in_band(self) -> bool:
        """It is joined in mid-stream, or has no place for parameter sets: each key frame must state them."""
        return self.is_transport_stream or self.muxer in ("rtsp", "flv", "avi", "h264", "hevc")

    @property
    def is_mp4(self) -> bool:
        return self.muxer in ("mp4", "mov")

    @property
    def file_options(self) -> dict[str, str]:
        """For a file that is written whole. MP4 rounds the time at which a track starts to its timescale."""
        return {"movie_timescale": "90000", "movflags": "+faststart"} if self.is_mp4 else {}


_H264 = ("libx264", "libx265")
_MP4_COPIES = frozenset({"aac", "mp3", "ac3", "eac3", "opus", "flac", "alac", "mov_text"})
_MOV_COPIES = _MP4_COPIES - {"opus", "flac"} | {
    "pcm_s16le",
    "pcm_s16be",
    "pcm_s24le",
    "pcm_alaw",
    "pcm_mulaw",
}
_TS_COPIES = frozenset({"aac", "mp3", "mp2", "ac3", "eac3", "opus", "dts", "dvb_subtitle"})
_BLU_RAY_COPIES = frozenset({"ac3", "eac3", "dts", "truehd", "pcm_bluray", "hdmv_pgs_subtitle"})
_WEBM_COPIES = frozenset({"opus", "vorbis", "webvtt"})
_RTP_COPIES = frozenset({"aac", "pcm_alaw", "pcm_mulaw"})

_CONTAINERS = {
    container.muxer: container
    for container in (
        Container("mp4", _H264, copies=_MP4_COPIES, sound="aac", subtitles="mov_text", rich=True),
        Container("mov", _H264, copies=_MOV_COPIES, sound="aac", subtitles="mov_text", rich=True),
        Container("matroska", (*_H264, "ffv1"), ("ffv1",), None, "aac", "ass", rich=True),
        Container("webm", ("libvpx-vp9",), ("libvpx-vp9",), _WEBM_COPIES, "libopus", "webvtt", rich=True),
        Container("mpegts", _H264, copies=_TS_COPIES, sound="aac"),
        Container("hls", _H264, copies=frozenset({"aac"}), sound="aac"),
        Container("flv", ("libx264",), copies=frozenset({"aac"}), sound="aac"),
        Container("rtsp", _H264, copies=_RTP_COPIES, sound="aac"),
        Container("rtp_mpegts", _H264, copies=_TS_COPIES, sound="aac"),
        Container("nut", _H264, ("ffv1",), None, "aac"),
        Container(
            "avi",
            ("libx264",),
            ("ffv1",),
            frozenset({"pcm_s16le", "mp3", "ac3"}),
            "pcm_s16le",
            fixed_rate=True,
        ),
        Container("yuv4mpegpipe", ("wrapped_avframe",), ("wrapped_avframe",), fixed_rate=True),
        Container("h264", ("libx264",), fixed_rate=True),
        Container("hevc", ("libx265",), ("libx265",), fixed_rate=True),
        Container("null", ("wrapped_avframe",), ("wrapped_avframe",)),
    )
}
_ENDINGS = {
    "mp4": "mp4 m4v",
    "mov": "mov",
    "matroska": "mkv",
    "webm": "webm",
    "mpegts": "ts mts",
    "hls": "m3u8",
    "flv": "flv",
    "nut": "nut",
    "avi": "avi",
    "yuv4mpegpipe": "y4m",
    "h264": "264 h264",
    "hevc": "265 h265 hevc",
}
_BY_SUFFIX = {
    f".{ending}": _CONTAINERS[muxer] for muxer, endings in _ENDINGS.items() for ending in endings.split()
}
_BY_SUFFIX |= {
    suffix: Container("image2", (codec,), (codec,), fixed_rate=True)
    for suffix, codec in {".png": "png", ".jpg": "mjpeg", ".jpeg": "mjpeg"}.items()
}
# FFmpeg writes Blu-ray's dialect under this ending, which has no way to declare AAC, MP3 or Opus.
_BY_SUFFIX[".m2ts"] = Container("mpegts", _H264, copies=_BLU_RAY_COPIES, sound="ac3")
_BY_SCHEME = {
    **dict.fromkeys(("rtsp", "rtsps"), "rtsp"),
    **dict.fromkeys(("rtmp", "rtmps"), "flv"),
    **dict.fromkeys(("udp", "tcp"), "mpegts"),
    "rtp": "rtp_mpegts",
}


def container_for(location: Location, format: str | None, codec: str | None) -> Container:
    if format:
        if found := _CONTAINERS.get(format.lower()) or _BY_SUFFIX.get(f".{format.lower()}"):
            named = _BY_SUFFIX.get(location.suffix, found)
            return named if named.muxer == found.muxer == "mpegts" else found
        if format.lower() == "whip":
            raise ValueError(_unsupported("whip"))
        raise ValueError(f"unknown format '{format}'; the choices are {', '.join(_CONTAINERS)}")
    if location.is_pipe:
        return _CONTAINERS["matroska" if codec else "yuv4mpegpipe"]
    if location.scheme:
        return _CONTAINERS[_muxer_for(location)]
    if location.text == os.devnull:
        return _CONTAINERS["null"]
    if location.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[location.suffix]
    raise ValueError(
        f"'{location.text}' does not tell what to write; end it in one of {' '.join(_BY_SUFFIX)}"
    )


def _muxer_for(location: Location) -> str:
    scheme, port = location.scheme, None
    if scheme not in _BY_SCHEME:
        is_whip = scheme.startswith("http") and "whip" in location.text.lower()
        raise ValueError(_unsupported("whip" if is_whip else scheme))
    with contextlib.suppress(ValueError):
        port = urlsplit(location.url()).port
    if scheme in ("udp", "tcp", "rtp") and not port:
        raise ValueError(f"{scheme}:// needs a port, as in {scheme}://127.0.0.1:5000")
    return _BY_SCHEME[scheme]


def _unsupported(scheme: str) -> str:
    from streamvr.media.base.diagnosis import missing_protocol  # it imports PyAV

    cause = missing_protocol(scheme)
    why = f"the choices are {', '.join(_BY_SCHEME)}" if cause.startswith("unknown") else cause
    return f"can't publish by {scheme}://; {why}"
