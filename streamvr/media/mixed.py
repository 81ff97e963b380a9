"""The stored form of mixed-resolution video: two video tracks on one timeline, and a version tag."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from streamvr.errors import MediaError
from streamvr.frame import Frame

FORMAT_KEY = "STREAMVR_FORMAT"
_FORMAT, _VERSION = "streamvr-mixed-resolution", 1
# MPEG-TS has no tags that PyAV 18 can read, so there the two PIDs say it: these, plus the version.
_PID_BASES = (0x1500, 0x1600)
_LONGEST_WAIT = 64  # frames of one track, before the other is taken to have ended


def mark_as_mixed(output: Any, muxer: str, streams: list[Any]) -> None:
    if muxer == "matroska":
        output.metadata[FORMAT_KEY] = f"{_FORMAT}/{_VERSION}"
    elif muxer == "mpegts":
        output.metadata["service_name"] = f"{_FORMAT}/{_VERSION}"
        for stream, base in zip(streams, _PID_BASES, strict=True):
            stream.id = base + _VERSION
            stream.metadata["pid"] = str(stream.id)  # for the publisher, as NUT does not keep the id
    else:
        raise MediaError("mixed-resolution video needs a Matroska (.mkv) or MPEG-TS (.ts) output")


def is_mixed(container: Any, videos: list[Any]) -> bool:
    name, _, version = container.metadata.get(FORMAT_KEY, "").partition("/")
    if container.format.name == "mpegts" and len(videos) == 2:
        key, small = (stream.id - base for stream, base in zip(videos, _PID_BASES, strict=True))
        name, version = _FORMAT if 0 < key == small < 16 else "", str(key)
    if name == _FORMAT and version != str(_VERSION):
        raise MediaError(f"this streamvr reads mixed-resolution video of version {_VERSION}, not {version}")
    return name == _FORMAT


class Merger:
    """Puts the frames of the two tracks in the order of their times."""

    def __init__(self, tracks: list[int]) -> None:
        self._waiting: dict[int, deque[Frame]] = {track: deque() for track in tracks}
        self._last: Fraction | None = None
        self._least_step: Fraction | None = None

    def add(self, track: int, frame: Frame) -> Iterator[Frame]:
        self._waiting[track].append(frame)
        return self._take(to_the_end=False)

    def flush(self) -> Iterator[Frame]:
        return self._take(to_the_end=True)

    def _take(self, to_the_end: bool) -> Iterator[Frame]:
        while ready := [frames for frames in self._waiting.values() if frames]:
            first = min(ready, key=lambda frames: frames[0].time)
            step = None if self._last is None else first[0].time - self._last
            nothing_between = step is not None and self._least_step and step < self._least_step * 3 / 2
            if not (
                to_the_end
                or len(ready) == len(self._waiting)
                or nothing_between
                or len(first) > _LONGEST_WAIT
            ):
                return
            frame = first.popleft()
            if step is None or step > 0:
                self._least_step = min(filter(None, (step, self._least_step)), default=None)
                self._last = frame.time
                yield frame
