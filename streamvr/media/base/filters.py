"""A chain of libavfilter filters."""

import dataclasses
import difflib
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import groupby
from typing import Any

import av
import av.filter

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.pictures import is_rgb, pixel_format, range_tag, to_frame, to_picture
from streamvr.media.base.pyav import fraction, free_used_filters, reason

Filter = tuple[str, str]  # name and arguments
_REMEMBERED_FRAMES = 512
# PyAV's wheels lack the filters that are under the GPL, or that need another library.
_SUBSTITUTES = {
    "hqdn3d": "a `denoise` node",
    "eq": "'lutyuv', 'hue' or an `exposure` node",
    "boxblur": "'avgblur'",
    "zscale": "'scale' or 'colorspace'",
}
_TURNS = {90: [("transpose", "cclock")], 180: [("hflip", ""), ("vflip", "")], 270: [("transpose", "clock")]}


def parse_chain(text: str) -> list[Filter]:
    """Splits at commas, honouring FFmpeg's quotes and backslashes. PyAV has no parser for a chain."""
    parts, quoted, letters = [""], False, iter(text)
    for letter in letters:
        if letter == "'":
            quoted = not quoted
        elif quoted or letter not in "\\,;[":
            parts[-1] += letter
        elif letter == "\\":
            parts[-1] += next(letters, "")
        elif letter == ",":
            parts.append("")
        else:
            raise ValueError("a chain has no labels or branches; join several filter nodes instead")
    chain = [
        (name.strip(), arguments.strip()) for name, _, arguments in (part.partition("=") for part in parts)
    ]
    for name, _ in chain:
        _check_filter(name)
    return chain


def _check_filter(name: str) -> None:
    if not name:
        raise ValueError("a filter's name is missing; look for a stray comma")
    if name not in av.filter.filters_available:
        close = difflib.get_close_matches(name.lower()[:100], av.filter.filters_available, n=1, cutoff=0.8)
        advice = f"did you mean '{close[0]}'?" if close else "the `ffmpeg` program may have it"
        raise ValueError(
            f"PyAV's build of FFmpeg has no filter '{name}'; "
            + (f"use {_SUBSTITUTES[name]} instead" if name in _SUBSTITUTES else advice)
        )


def fine_time_base(frame: Frame) -> Fraction:
    """A tick that holds the source's timestamps exactly, and any that a node may have put between them."""
    ticks = (frame.time_base or 1 / frame.rate).denominator
    return Fraction(1, ticks * -(-10_000 // ticks) if ticks <= 1_000_000 else 90_000)


def turning(frame: Frame) -> list[Filter]:
    """The filters that do to the pixels what the frame's orientation asks of a player."""
    return _TURNS.get(frame.rotation % 360, []) + [("hflip", "")] * frame.mirrored


def conversion(
    frame: Frame, width: int, height: int, format: str, *, full_range: bool, matrix: int
) -> list[Filter]:
    """The filters that give a frame this size, format, range and matrix; none if it has them."""
    matrices = {5 if each == 6 else each for each in (matrix, frame.colour.matrix)}  # both are BT.601
    has = (frame.width, frame.height, pixel_format(frame), bool(frame.colour.full_range))
    if has == (width, height, format, full_range) and len(matrices - {2}) < 2:
        return []
    # The ranges are spelled out because swscale takes untagged grey to be full range.
    in_range, out_range = ("full" if full else "limited" for full in (frame.colour.full_range, full_range))
    scale = f"{width}:{height}:flags=bicubic+accurate_rnd+full_chroma_int:interl=-1"
    scale += f":in_range={in_range}:out_range={out_range}" + f":out_color_matrix={matrix}" * (
        matrix not in (0, 2)
    )
    return [("scale", scale), ("format", format)]


def conformed(frame: Frame, like: Frame) -> Frame:
    """The frame in the size, format and levels of another."""
    filters = conversion(
        frame,
        like.width,
        like.height,
        pixel_format(like),
        full_range=bool(like.colour.full_range),
        matrix=like.colour.matrix,
    )
    return next(filter_frames([frame], filters)) if filters else frame


class FilterChain:
    """For frames like `first`."""

    def __init__(self, chain: list[Filter], first: Frame) -> None:
        self.time_base = fine_time_base(first)
        free_used_filters()
        self._graph = av.filter.Graph()
        self._text = ",".join(name for name, _ in chain)
        if first.field_order != "progressive":
            chain = [("setfield", "tff" if first.field_order == "top" else "bff"), *chain]
        source = (
            f"video_size={first.width}x{first.height}:pix_fmt={pixel_format(first)}:time_base={self.time_base}"
            f":pixel_aspect={first.aspect or 0}:frame_rate={first.rate}"
            f":colorspace={first.colour.matrix}:range={range_tag(first.colour)}"
        )
        links = [
            self._add(name, arguments) for name, arguments in [("buffer", source), *chain, ("buffersink", "")]
        ]
        try:
            self._graph.link_nodes(*links).configure()
        except (av.FFmpegError, ValueError) as error:
            raise MediaError(
                f"the filters {self._text} can't be set up for this video: {reason(error)}; "
                "each must take one video and give one"
            ) from None
        self._source, self._sink = links[0], links[-1]

    def push(self, frame: Frame | None) -> Iterator[Any]:
        """The pictures that are ready. None ends the stream."""
        picture = None
        if frame is not None:
            picture = to_picture(frame)
            picture.pts, picture.time_base = round(frame.time / self.time_base), self.time_base
            picture.duration = round(frame.span / self.time_base)
        try:
            self._source.push(picture)
            while True:
                yield self._sink.pull()
        except (av.error.BlockingIOError, av.error.EOFError):
            return
        except av.FFmpegError as error:
            raise MediaError(f"the filters {self._text} failed: {reason(error)}") from None

    def _add(self, name: str, arguments: str) -> Any:
        try:
            return self._graph.add(name, arguments or None)
        except (av.FFmpegError, ValueError) as error:
            raise MediaError(f"the filter {name} refuses '{arguments}': {reason(error)}") from None


def filter_frames(
    frames: Iterable[Frame], chain: list[Filter], on_rgb: Callable[[], None] = lambda: None
) -> Iterator[Frame]:
    """Each result inherits the properties of the latest input that is not after it.

    `on_rgb` is called for each picture that the chain gives in RGB, and that is converted back.
    """
    for _, alike in groupby(frames, key=lambda frame: (frame.layout, frame.alpha is None, frame.field_order)):
        yield from _filter_alike(alike, chain, on_rgb)


def _filter_alike(
    frames: Iterator[Frame], chain: list[Filter], on_rgb: Callable[[], None]
) -> Iterator[Frame]:
    first = next(frames)
    filters = FilterChain(chain, first)
    parents: list[Frame] = []

    def results(frame: Frame | None) -> Iterator[Frame]:
        if frame is not None:
            parents.append(frame.with_planes([frame.luma[:1, :1].copy()]))  # its properties, not its pixels
            del parents[:-_REMEMBERED_FRAMES]
        for picture in filters.push(frame):
            if is_rgb(picture.format):
                on_rgb()
            tick = fraction(picture.time_base) or filters.time_base
            time, duration = picture.pts * tick, picture.duration * tick or None
            while len(parents) > 1 and parents[1].time <= time:
                del parents[0]
            yield _inherit(to_frame(picture), parents[0]).replace(
                time=time, time_base=tick, duration=duration, rate=_rate(parents[0], duration)
            )

    yield from results(first)
    for frame in frames:
        yield from results(frame)
    yield from results(None)


def _rate(parent: Frame, duration: Fraction | None) -> Fraction:
    """PyAV does not show the chain's frame rate, but a filter that changes it changes the durations too."""
    change = float(parent.span / duration) if duration else 1.0
    return (
        parent.rate if abs(change - 1) < 0.01 else (1 / (duration or 1 / parent.rate)).limit_denominator(1001)
    )


def _inherit(result: Frame, parent: Frame) -> Frame:
    same_light = result.colour.transfer == parent.colour.transfer
    still_interlaced = "progressive" not in (result.field_order, parent.field_order)
    return parent.replace(
        planes=result.planes,
        alpha=result.alpha,
        depth=result.depth,
        colour=dataclasses.replace(result.colour, hdr=parent.colour.hdr if same_light else {}),
        field_order=parent.field_order if still_interlaced else result.field_order,
    )
