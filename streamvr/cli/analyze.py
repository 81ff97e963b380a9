"""`analyze`."""

import contextlib
import json
import logging
import math
import os
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from streamvr.cli import terminal
from streamvr.cli.arguments import Overwrite, Settings, file_name, parse_settings
from streamvr.cli.run import watch
from streamvr.errors import StreamvrError, UsageError

if TYPE_CHECKING:
    from streamvr.analysis.findings import Findings


def analyze(
    input: Annotated[
        str, typer.Argument(metavar="IN", help="A video, a picture, a live stream, or - for a pipe.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the means as one JSON object.")] = False,
    csv: Annotated[
        str | None, typer.Option(metavar="FILE", help="Measure every frame, and write a row for each.")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw the figures and the mosquito map as PNG or JPEG.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="Read only this much. By default 10 s of a live stream.")
    ] = None,
    every_frame: Annotated[bool, typer.Option("--all", help="Measure every frame, not a sample.")] = False,
    niqe_model: Annotated[
        str | None, typer.Option(metavar="FILE", help="A .mat file in the form of the NIQE authors' model.")
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure noise, blocking, mosquito noise, lost blocks and NIQE, and say what to do about them."""
    from streamvr.analysis.advice import recommendation
    from streamvr.analysis.survey import Survey
    from streamvr.media.base.location import Location

    plot_kind = os.path.splitext(plot or "")[1].lower()
    if plot is not None and plot_kind not in (".png", ".jpg", ".jpeg"):
        raise UsageError(f"--plot {plot}: the name must end in .png or .jpg")
    if csv == "":
        raise UsageError("--csv needs the name of a file")
    if csv == "-" and as_json:
        raise UsageError("--csv - and --json would both write to standard output")
    if seconds is not None and not 0 < seconds < math.inf:
        raise UsageError(f"--seconds must be a time above 0, not {seconds:g}")
    options = parse_settings(settings) | ({} if niqe_model is None else {"niqe.model": niqe_model})
    survey = Survey(file_name(input), options, seconds, every_frame or csv is not None)
    survey.check_outputs([path for path in (csv, plot) if path is not None], overwrite)

    with _each_message_once():
        findings = survey.run(watch)
    advice = "" if csv == "-" else recommendation(findings, None if findings.failure else survey.decision())
    if csv == "-":
        print(findings.to_csv(), end="")
    elif as_json:
        print(json.dumps(findings.summary() | {"recommendation": advice}))
    else:
        print(_as_text(findings, advice))
    if csv and csv != "-":
        _write(csv, findings.to_csv().encode(), overwrite)
    if plot:
        from streamvr.analysis.plot import plot as draw

        title = Location(input).shown if findings.live or "://" in input else os.path.basename(input)
        _write(plot, draw(findings, title, plot_kind), overwrite)
    if findings.failure:
        raise StreamvrError(f"{findings.failure}; the figures cover only what was read until then")


@contextlib.contextmanager
def _each_message_once() -> Iterator[None]:
    """A survey opens its input several times, and the decoder has the same to say each time."""
    from streamvr.node import log

    counts: Counter[str] = Counter()

    def is_new(record: logging.LogRecord) -> bool:
        counts[record.getMessage()] += 1
        return counts[record.getMessage()] == 1

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _as_text(findings: "Findings", advice: str) -> str:
    from streamvr.analysis.advice import GAUGES, headline, shown

    rows = []
    for gauge in GAUGES:
        mean, note = findings.mean(gauge.figure), gauge.unit
        if gauge.figure == "lost_blocks" and mean:
            note += f"; {findings.damaged_frames} of the frames are damaged"
        elif gauge.figure == "niqe" and mean is None:
            note = "needs a patch of 96x96 with some detail"
        rows.append([gauge.title, shown(mean), gauge.grade(mean), note])
    parts = (
        headline(findings),
        terminal.table(rows, "<><<"),
        advice,
    )
    return "\n\n".join(parts)


def _write(path: str, data: bytes, overwrite: bool) -> None:
    from streamvr.media.output.safe_file import write_safely

    try:
        write_safely(path, data, overwrite)
    except OSError as error:
        raise StreamvrError(f"{path} can't be written: {error.strerror}") from None
