"""The flags that `restore`, `batch restore` and `serve` share, and the graph that they make."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamvr.cli.arguments import Settings, parse_settings
from streamvr.cli.enhancing import enhanced_graph
from streamvr.errors import UsageError
from streamvr.media.base.location import PICTURE_SUFFIXES, Location

if TYPE_CHECKING:
    from streamvr.graph.graph import Graph

Preset = Annotated[
    str | None,
    typer.Option(
        metavar="P",
        help="live, fast, best or paper. By default live for a live input, best up to 360p, else fast.",
    ),
]
Codec = Annotated[
    str | None,
    typer.Option(
        metavar="C", help="Always encode, with h264, hevc, vp9, av1, h264_nvenc...; or always copy."
    ),
]
Crf = Annotated[
    float | None,
    typer.Option(metavar="N", help="Always encode, at this quality: lower is better, and 18 looks lossless."),
]
Strength = Annotated[
    float | None, typer.Option(metavar="S", help="Smooth more, above 1, or less, down to 0.")
]
Brighten = Annotated[bool, typer.Option("--brighten", help="Lift a dark scene to a natural brightness.")]

_DURATION = re.compile(
    r"(?:(?:(\d{1,6}):(?=[0-5]?\d:))?(\d{1,6}):(?=[0-5]\d(?!\d)))?(\d{1,9}(?:\.\d*)?|\.\d+)"
)
_DATE_AND_TIME = re.compile(r"(19[7-9]|2\d\d)\d-?\d\d-?\d\d[ T]\d\d.*")
_LOOKS = ("enhance", "brighten", "deinterlace", "deflicker")
_CHANGING = (*_LOOKS, "shrink", "crf", "strength", "preset")


def _switch(name: str, meaning: str) -> Any:
    return typer.Option(f"--{name}", help=meaning)


@dataclasses.dataclass(frozen=True)
class Flags:
    """Each field is an option of the commands that are decorated with `with_flags`."""

    enhance: Annotated[
        bool, _switch("enhance", "Also correct interlacing, flicker, darkness and colour, where found.")
    ] = False
    brighten: Brighten = False
    deinterlace: Annotated[bool, _switch("deinterlace", "Make whole frames of interlaced video.")] = False
    deflicker: Annotated[bool, _switch("deflicker", "Steady a brightness that flickers.")] = False
    shrink: Annotated[
        bool, _switch("shrink", "Write the smallest file that shows a fixed camera's scene as well.")
    ] = False
    start: Annotated[
        str | None,
        typer.Option(
            metavar="T", help="Begin here: seconds or [h:]mm:ss, or in a camera's folder a date and time."
        ),
    ] = None
    duration: Annotated[
        str | None, typer.Option(metavar="T", help="Take this much: seconds or [h:]mm:ss.")
    ] = None
    codec: Codec = None
    crf: Crf = None
    strength: Strength = None
    preset: Preset = None
    settings: Settings = None

    def __post_init__(self) -> None:
        changing = [name for name in self.given if name in _CHANGING]
        if self.copies and changing:
            raise UsageError(f"--codec copy leaves the video as it is, so it can't go with --{changing[0]}")
        if self.shrink and (looks := [name for name in changing if name in _LOOKS]):
            raise UsageError(f"--shrink keeps the camera's own picture, so it can't go with --{looks[0]}")
        if self.shrink and self.crf is not None:
            raise UsageError("--shrink chooses the quality itself, so it can't go with --crf")
        if self.duration_s is not None and self.duration_s < 0.001:
            raise UsageError("--duration must be a millisecond or more")

    @property
    def given(self) -> list[str]:
        """The names of the flags that are set, but for `--set`."""
        fields = (field for field in dataclasses.fields(self) if field.name != "settings")
        return [field.name for field in fields if getattr(self, field.name) is not field.default]

    @property
    def words(self) -> list[str]:
        """As they would be typed."""
        values = {name: getattr(self, name) for name in self.given}
        flags = [f"--{name}" if value is True else f"--{name}={value}" for name, value in values.items()]
        return flags + [f"--set={setting}" for setting in self.settings or ()]

    @property
    def copies(self) -> bool:
        return (self.codec or "").strip().lower() == "copy"

    @property
    def start_s(self) -> float:
        if _DATE_AND_TIME.fullmatch(self.start or ""):
            raise UsageError(f"--start {self.start}: only a camera's folder of segments is read by the clock")
        return 0 if self.start is None else _seconds("--start", self.start)

    @property
    def start_date(self) -> datetime | None:
        """`--start` for a camera's folder. It has a time zone only if an offset was typed."""
        if self.start is None:
            return None
        try:
            if _DATE_AND_TIME.fullmatch(text := self.start.strip()):
                return datetime.fromisoformat(text)
        except ValueError:
            pass
        raise UsageError(
            f"--start {self.start}: for a folder, give a date and time, as in '2026-03-14 02:14'"
        )

    @property
    def duration_s(self) -> float | None:
        return None if self.duration is None else _seconds("--duration", self.duration)

    def graph(self, input: str, output: str, *, look: bool = True) -> "Graph":
        """The settings of `--set` win over the flags. With `look`, `--enhance` samples the input."""
        options = {
            "decode.start_s": self.start_s or None,
            "decode.end_s": self.duration_s and round(self.start_s + self.duration_s, 6),
            "denoise.preset": self.preset,
            "denoise.strength": self.strength,
            "encode.codec": "copy" if self.copies else self.codec,
            "encode.crf": self.crf,
        }
        settings = {option: str(value) for option, value in options.items() if value is not None}
        settings |= parse_settings(self.settings)
        looks = {name: getattr(self, name) for name in _LOOKS}
        graph = enhanced_graph(input, output, settings, **looks, sample=look)
        if self.shrink and graph._plan().live:
            raise UsageError("--shrink is for files; for cameras, `serve` has --shrink-after-days")
        if (self.shrink or self.copies) and Location(output).suffix in PICTURE_SUFFIXES:
            flag = "--shrink" if self.shrink else "--codec copy"
            raise UsageError(f"{flag} writes a video, and {output} is the name of a picture")
        return graph


def with_flags(*, without: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Shows Typer one option for each field of `Flags`, in place of a command's keyword `flags`."""
    options = [
        option.replace(kind=option.KEYWORD_ONLY)
        for option in inspect.signature(Flags).parameters.values()
        if option.name not in without
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathering(**arguments: Any) -> None:
            flags = Flags(**{option.name: arguments.pop(option.name) for option in options})
            command(flags=flags, **arguments)

        own = inspect.signature(command).parameters.values()
        shown = [each for one in own for each in (options if one.name == "flags" else [one])]
        gathering.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in shown}
        return gathering

    return decorate


def restore_graph(input: str, output: str, **flags: Any) -> "Graph":
    return Flags(**flags).graph(input, output)


def _seconds(flag: str, text: str) -> float:
    if not (match := _DURATION.fullmatch(text.strip())):
        raise UsageError(f"{flag} {text}: give seconds or [h:]mm:ss, such as 90, 1:30 or 1:02:30.5")
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds
