"""Finding the sound tracks of a file that are stamped by another clock than its pictures."""

import contextlib
import os
from collections import defaultdict
from itertools import islice
from statistics import median
from typing import Any

import av
from av.container import InputContainer

from streamvr.media.base.pyav import LENIENT_TAGS, fraction

_LEEWAY_S = 2  # by which a muxer may store sound before or after its pictures
_CAMERA_LEEWAY_S = 0.25
_BY_CAMERAS = ("hxvs", "dhav", "ifv")  # these store each chunk as it is made
_BEYOND_BUFFERS_S = 15
_MOST_PACKETS = 5000
_ENOUGH_TURNS = 4


def sound_shifts(container: InputContainer, video: Any) -> dict[int, int]:
    """The ticks to add to each such track's timestamps, by its index.

    Sound that merely begins late is also stored late. Sound that is stored turn by turn with pictures of
    quite another time was recorded with them.
    """
    leeway_s = _CAMERA_LEEWAY_S if container.format.name in _BY_CAMERAS else _LEEWAY_S
    suspects = [
        sound
        for sound in container.streams.audio
        if None not in (sound.start_time, video.start_time)
        and abs(start_s(sound) - start_s(video)) > leeway_s
    ]
    if not (suspects and os.path.isfile(container.name)):
        return {}
    stamps, leads = _read_start(container.name, video.index)
    shifts = {}
    for sound in suspects:
        apart_s, turns = start_s(sound) - start_s(video), leads[sound.index]
        if len(turns) >= _ENOUGH_TURNS and (min(turns) > leeway_s or max(turns) < -leeway_s):
            begin_together = abs(turns[0] - apart_s) < _LEEWAY_S / 2
            lead_s = apart_s if begin_together else median(turns) * (abs(median(turns)) > _BEYOND_BUFFERS_S)
        else:
            lead_s = apart_s * _are_twins_apart(stamps[sound.index], stamps[video.index])
        if lead_s:
            shifts[sound.index] = -round(lead_s / (fraction(sound.time_base) or 1))
    return shifts


def start_s(stream: Any) -> float:
    return float((stream.start_time or 0) * (fraction(stream.time_base) or 0))


def _read_start(path: str, video: int) -> tuple[dict[int, list[float]], dict[int, list[float]]]:
    """By track: its times if the file is short, and their lead wherever one directly follows a picture."""
    stamps: dict[int, list[float]] = defaultdict(list)
    leads: dict[int, list[float]] = defaultdict(list)
    before, count = None, 0
    with contextlib.suppress(av.FFmpegError), av.open(path, **LENIENT_TAGS) as file:
        for packet in islice(file.demux(), _MOST_PACKETS):
            count += 1
            if packet.size and packet.pts is not None:
                index, time = packet.stream_index, packet.pts * float(fraction(packet.time_base) or 0)
                stamps[index].append(time)
                if before == video != index:
                    leads[index].append(time - stamps[video][-1])
                before = index
    return stamps if count < _MOST_PACKETS else defaultdict(list), leads


def _are_twins_apart(sound: list[float], pictures: list[float]) -> bool:
    """As long as each other, but never at the same time: a muxer has sorted such a file by its stamps."""
    if not (sound and pictures):
        return False
    lengths = max(sound) - min(sound), max(pictures) - min(pictures)
    is_apart = min(sound) > max(pictures) + _LEEWAY_S or max(sound) < min(pictures) - _LEEWAY_S
    return is_apart and min(lengths) > 0.8 * max(lengths)
