"""Reading a finished file before it takes its name: it has every picture, and decodes at its seams."""

import os
from dataclasses import dataclass, field
from typing import Any

import av

from streamvr.errors import MediaError
from streamvr.media.base.pyav import LENIENT_TAGS, reason
from streamvr.media.output.packets import Format, Packet

# So that the check costs a few percent of a run: what is decoded at each place, as a share of the packets.
_WINDOW_SHARE, _LAST_GOP_SHARE = 0.015, 0.05
_SHORTEST_WINDOW, _LONGEST_WINDOW = 2, 25


@dataclass
class Written:
    """Packets are numbered in decoding order, and the places to decode are among those of the first track."""

    tracks: int
    packets: int = 0
    places: dict[int, Format] = field(default_factory=dict)  # the key frames around each change of encoder
    last_key: tuple[int, Format] | None = None
    _number: int = 0
    _key: tuple[int, Format] | None = None

    def add(self, packet: Packet, format: Format) -> None:
        self.packets += 1
        if packet.track:
            return
        self.last_key = self._key  # not one that ends the file, where a truncated input is cut off
        if packet.key or not self._key:
            if not self._key or self._key[1] is not format:
                self.places.update(filter(None, [self._key, (self._number, format)]))
            self._key = self._number, format
        self._number += 1

    def windows(self) -> list[tuple[int, int, bool]]:
        """The first packet of each, their number, and whether they were copied."""
        size = min(max(round(_WINDOW_SHARE * self._number), _SHORTEST_WINDOW), _LONGEST_WINDOW)
        windows = {start: (start, size, format.copied) for start, format in self.places.items()}
        if self.last_key:
            start, format = self.last_key
            rest = self._number - start
            to_the_end = rest <= _LAST_GOP_SHARE * self._number and not format.copied
            windows[start] = start, rest if to_the_end else size, format.copied
        return sorted(windows.values())


def read_back(path: str, written: Written) -> None:
    """Raises a `MediaError` that says what is wrong."""
    try:
        with av.open(os.path.abspath(path), **LENIENT_TAGS) as file:
            streams = file.streams.video[: written.tracks]
            if len(streams) < written.tracks:
                raise MediaError("it has no video")
            codec = streams[0].codec_context
            # With intra refresh, H.264's decoder withholds the pictures after a key frame until one is whole.
            codec.options = {"flags2": "+showall"} if codec.name == "h264" else {}
            if not all(format.copied for format in written.places.values()):
                codec.options |= {"err_detect": "explode"}  # or it hides what is wrong
            found = _check(file, streams, written.windows())
    except av.FFmpegError as error:
        raise MediaError(reason(error)) from None
    if found < written.packets:  # there may be more: a reader of MPEG-TS parts the fields of a picture
        raise MediaError(f"it holds {found} of {written.packets} pictures")


def _check(file: Any, streams: list[Any], windows: list[tuple[int, int, bool]]) -> int:
    """Returns the number of packets."""
    found = number = 0
    window: _Window | None = None
    for packet in file.demux(*streams):
        found += packet.size > 0
        if not packet.size or packet.stream is not streams[0]:
            continue
        if windows and number >= windows[0][0] and (packet.is_keyframe or not number):
            if window:
                window.finish()
            window = _Window(packet, *windows.pop(0)[1:])
        if window and window.take(packet):
            window.finish()
            window = None
        elif not window and packet.has_sidedata("new_extradata"):
            _decoded(packet.stream.codec_context, packet)  # the windows after it need that header
        number += 1
    if window:
        window.finish()
    return found


class _Window:
    """One decoder takes all windows, as that of a player which jumps ahead."""

    def __init__(self, key: Any, size: int, copied: bool) -> None:
        self._codec, self._key, self._size, self._copied = key.stream.codec_context, key, size, copied
        self._given = self._pictures = 0
        self._codec.flush_buffers()  # of a packet that only brought a header

    def take(self, packet: Any) -> bool:
        """Whether that was the last."""
        leads = packet.pts is not None and self._key.pts is not None and packet.pts < self._key.pts
        self._given += not (leads or packet.is_discard)
        self._pictures += _decoded(self._codec, packet)
        return self._given >= self._size

    def finish(self) -> None:
        self._pictures += _decoded(self._codec, None)
        self._codec.flush_buffers()
        # The input's own packets may be damaged, or be fields. Without timestamps, leading ones don't show.
        expected = min(self._given, 1) if self._copied or self._key.pts is None else self._given
        if self._pictures < expected:
            place = (self._key.pts or 0) * float(self._key.time_base)
            raise MediaError(f"its pictures at {place:.1f} s don't decode")


def _decoded(codec: Any, packet: Any) -> int:
    try:
        return len(codec.decode(packet))
    except av.FFmpegError:
        return 0
