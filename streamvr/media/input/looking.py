"""Looking into an input before it is run."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import av
import numpy as np

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.input.inventory import main_video, open_file
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.source import Source
from streamvr.node import Quiet


class Packets(NamedTuple):
    """Of a file's video, in the order in which they are shown."""

    times: np.ndarray  # in seconds since the first
    sizes: np.ndarray
    keys: np.ndarray


def frames_of(settings: InputSettings, wanted: frozenset[str] = frozenset()) -> Iterator[Frame]:
    with contextlib.closing(Source(settings, Quiet(wanted=wanted))) as source:
        yield from source


def packets_of(path: str) -> Packets:
    """Nothing is decoded. Where times are missing, the stated rate stands in for them."""
    found: list[tuple[float, int, bool]] = []
    with open_file(path) as file, contextlib.suppress(av.FFmpegError):
        stream = main_video(file)
        tick, span = float(stream.time_base or 0), 1 / float(stream.guessed_rate or 25)
        for packet in file.demux(stream):
            if packet.size and not packet.is_discard:
                guess = found[-1][0] + span if found else 0
                found.append(
                    (guess if packet.pts is None else packet.pts * tick, packet.size, packet.is_keyframe)
                )
    if not found:
        raise MediaError("it has no video")
    times, sizes, keys = map(np.array, zip(*sorted(found), strict=True))
    return Packets(times - times[0], sizes, keys)
