"""A picture of the figures over time, beside the mosquito heat map."""

import math

import cv2
import numpy as np

from streamvr.analysis.advice import GAUGES, Gauge, coverage, recommendation, shown
from streamvr.analysis.canvas import FAINT, GRID, INK, PANEL, Box, Canvas
from streamvr.analysis.findings import Findings
from streamvr.frame import Frame
from streamvr.metrics.blocks import BLOCK, eight_bits

_SIZE = (1500, 860)
_CHARTS = Box(84, 146, 560, 82)  # the first of them
_CHART_PITCH = 134
_PICTURE = Box(700, 146, 764, 618)
_LINE = (170, 105, 40)
_GRADES = {"strong": (50, 50, 200), "visible": (10, 125, 215), "low": (80, 140, 50), "none": (80, 140, 50)}
_HOTTEST = 16  # 8-bit levels


def plot(findings: Findings, title: str, suffix: str = ".png") -> bytes:
    """The contents of a picture file of this kind."""
    canvas = Canvas(*_SIZE)
    canvas.text(title if len(title) <= 80 else f"...{title[-77:]}", 36, 46, size=0.85)
    canvas.text(f"{findings.description}; {coverage(findings)}", 36, 74, FAINT)
    canvas.text(recommendation(findings).replace("`", '"'), 36, _SIZE[1] - 24, size=0.55)
    for index, gauge in enumerate(GAUGES):
        box = _CHARTS._replace(top=_CHARTS.top + index * _CHART_PITCH)
        _heading(canvas, box, gauge, findings.mean(gauge.figure))
        if findings.frames > 1:
            _chart(canvas, box, gauge, findings, labelled=gauge is GAUGES[-1])
        else:
            _bar(canvas, box, gauge, findings)
    if findings.worst:
        _heat_panel(canvas, findings.worst, findings.worst_time if findings.frames > 1 else None)
    return cv2.imencode(suffix, canvas.pixels)[1].tobytes()


def _heading(canvas: Canvas, box: Box, gauge: Gauge, mean: float | None) -> None:
    end = canvas.text(gauge.title, box.left, box.top - 12, size=0.6)
    canvas.text(gauge.unit, end + 12, box.top - 12, FAINT, size=0.45)
    grade = gauge.grade(mean)
    canvas.text(
        f"{shown(mean)} {grade}".strip(), box.right, box.top - 12, _GRADES.get(grade, INK), 0.6, align=1
    )


def _chart(canvas: Canvas, box: Box, gauge: Gauge, findings: Findings, labelled: bool) -> None:
    times, values = findings.column("time"), findings.column(gauge.figure)
    first, span = times.min(), max(np.ptp(times), 1e-3)
    ticks = _value_ticks(gauge, values)
    canvas.fill(box, PANEL)
    for tick in ticks:
        y = box.y(tick / ticks[-1])
        canvas.line([(box.left, y), (box.right, y)], GRID)
        canvas.text(f"{tick:g}", box.left - 8, y + 4, FAINT, 0.42, align=1)
    step = _time_step(span)
    for tick in np.arange(math.ceil(first / step), (first + span) // step + 1) * step:
        x = box.x((tick - first) / span)
        canvas.line([(x, box.top), (x, box.bottom)], GRID)
        if labelled:
            canvas.text(_clock(tick, first + span), x, box.bottom + 20, FAINT, 0.42, align=0.5)
    if 0.01 < gauge.visible < math.inf:
        y = box.y(gauge.visible / ticks[-1])
        for x in range(box.left, box.right - 4, 10):
            canvas.line([(x, y), (x + 4, y)], _GRADES["visible"])
    known = np.isfinite(values)
    points = np.column_stack([box.x((times[known] - first) / span), box.y(values[known] / ticks[-1])])
    canvas.line(points, _LINE, thickness=2 if len(points) < 300 else 1)


def _bar(canvas: Canvas, box: Box, gauge: Gauge, findings: Findings) -> None:
    """A single picture has no time to chart."""
    value, ticks = findings.mean(gauge.figure) or 0, _value_ticks(gauge, findings.column(gauge.figure))
    track = box._replace(top=box.top + 6, height=30)
    canvas.fill(track, PANEL)
    canvas.fill(track._replace(width=round(track.width * value / ticks[-1])), _LINE)
    for tick in ticks:
        canvas.text(f"{tick:g}", track.x(tick / ticks[-1]), track.bottom + 20, FAINT, 0.42, align=0.5)
    if 0.01 < gauge.visible < math.inf:
        x = track.x(gauge.visible / ticks[-1])
        canvas.line([(x, track.top - 4), (x, track.bottom + 4)], _GRADES["visible"], thickness=2)


def _value_ticks(gauge: Gauge, values: np.ndarray) -> np.ndarray:
    least = 1.25 * gauge.visible if 0.01 < gauge.visible < math.inf else 2
    return np.arange(3) * _round_up(np.nanmax([least, *values]) / 2, (1, 1.5, 2, 3, 4, 5, 6, 8, 10))


def _time_step(span_s: float) -> float:
    unit = next((unit for unit in (3600, 60) if span_s / 8 > unit / 2), 1)
    return unit * _round_up(span_s / 8 / unit, (1, 2, 3, 6, 10) if span_s / 8 > 10 * unit else (1, 2, 5, 10))


def _round_up(value: float, steps: tuple[float, ...]) -> float:
    decade = 10 ** math.floor(math.log10(value))
    return next((step for step in steps if step * decade >= value), 10) * decade


def _clock(seconds: float, latest: float) -> str:
    if latest < 120:
        return f"{round(seconds, 3):g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02}" if latest < 3600 else f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _heat_panel(canvas: Canvas, frame: Frame, time: float | None) -> None:
    end = canvas.text("mosquito map", _PICTURE.left, _PICTURE.top - 12, size=0.6)
    if time is not None:
        canvas.text(f"the worst frame, at {_clock(time, time)}", end + 12, _PICTURE.top - 12, FAINT, 0.45)
    picture = _heat_map(frame, _PICTURE.width, _PICTURE.height - 44)
    canvas.paste(picture, _PICTURE.left, _PICTURE.top)
    scale = Box(_PICTURE.left, _PICTURE.top + len(picture) + 14, 320, 12)
    levels = np.tile(np.linspace(0, _HOTTEST, scale.width), (scale.height, 1))
    canvas.paste(_tinted(np.full(levels.shape, 128), levels), scale.left, scale.top)
    for tick in range(0, _HOTTEST + 1, 4):
        canvas.text(str(tick), scale.x(tick / _HOTTEST), scale.bottom + 18, FAINT, 0.42, align=0.5)
    canvas.text(
        "estimated error of each block near an edge, in 8-bit levels",
        scale.right + 16,
        scale.bottom,
        FAINT,
        0.45,
    )


def _heat_map(frame: Frame, width: int, height: int) -> np.ndarray:
    """The frame as a player shows it, tinted by its map and fitted into this size."""
    heat = cv2.resize(frame.maps["mosquito"], None, fx=BLOCK, fy=BLOCK)[: frame.height, : frame.width]
    turns = round(frame.rotation / 90)
    upright = np.rot90(np.dstack([eight_bits(frame.luma, frame.depth), heat]), turns)
    upright = upright[:, ::-1] if frame.mirrored else upright
    natural = np.array([frame.width * float(frame.aspect or 1), frame.height])[:: -1 if turns % 2 else 1]
    size = np.maximum(natural * min((width, height) / natural), 1).astype(int)
    method = cv2.INTER_AREA if size[0] < upright.shape[1] else cv2.INTER_LINEAR
    return _tinted(*cv2.split(cv2.resize(np.ascontiguousarray(upright), tuple(size), interpolation=method)))


def _tinted(grey: np.ndarray, levels: np.ndarray) -> np.ndarray:
    share = (levels / _HOTTEST).clip(0, 1)
    colours = cv2.applyColorMap(((0.15 + 0.85 * share) * 255).astype(np.uint8), cv2.COLORMAP_INFERNO)
    opacity = np.minimum(2 * share, 0.7)[..., None]
    return (grey[..., None] * 0.85 * (1 - opacity) + colours * opacity).astype(np.uint8)
