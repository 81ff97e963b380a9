"""A picture of the figures over time, beside the mosquito heat map."""

import math

import cv2
import numpy as np

from streamvr.analysis.advice import GAUGES, Gauge, headline, recommendation, shown
from streamvr.analysis.canvas import FAINT, GRID, INK, PANEL, Box, Canvas
from streamvr.analysis.findings import Findings
from streamvr.analysis.heat_map import draw_heat_map

_SIZE = (1500, 860)
_CHARTS = Box(84, 146, 560, 82)  # the first of them
_CHART_PITCH = 134
_PICTURE = Box(700, 146, 764, 618)
_LINE, _PALE_LINE = (170, 105, 40), (220, 185, 150)
_GRADES = {"strong": (50, 50, 200), "visible": (10, 125, 215), "low": (80, 140, 50), "none": (80, 140, 50)}


def plot(findings: Findings, title: str, suffix: str = ".png") -> bytes:
    """The contents of a picture file of this kind."""
    canvas = Canvas(*_SIZE)
    canvas.text(title if len(title) <= 80 else f"...{title[-77:]}", 36, 46, size=0.85)
    canvas.text(headline(findings), 36, 74, FAINT)
    canvas.text(recommendation(findings).replace("`", '"'), 36, _SIZE[1] - 24, size=0.55)
    for index, gauge in enumerate(GAUGES):
        box = _CHARTS._replace(top=_CHARTS.top + index * _CHART_PITCH)
        _heading(canvas, box, gauge, findings.mean(gauge.figure))
        if findings.frames > 1:
            _chart(canvas, box, gauge, findings, labelled=gauge is GAUGES[-1])
        else:
            _bar(canvas, box, gauge, findings)
    if findings.worst:
        when = f"the worst frame, at {_clock(findings.worst_time, findings.worst_time)}"
        draw_heat_map(canvas, _PICTURE, findings.worst, when if findings.frames > 1 else "")
    return cv2.imencode(suffix, canvas.pixels)[1].tobytes()


def _heading(canvas: Canvas, box: Box, gauge: Gauge, mean: float | None) -> None:
    canvas.heading(box, gauge.title, gauge.unit)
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
    if gauge.has_threshold:
        y = box.y(gauge.visible / ticks[-1])
        for x in range(box.left, box.right - 4, 10):
            canvas.line([(x, y), (x + 4, y)], _GRADES["visible"])
    points = np.column_stack([box.x((times - first) / span), box.y(values / ticks[-1])])
    _trace(canvas, [part[np.isfinite(part[:, 1])] for part in np.split(points, findings.gaps)])


def _trace(canvas: Canvas, excerpts: list[np.ndarray]) -> None:
    """A line through the points, or through the mean of each excerpt where there are several."""
    points = excerpts[0]
    if len(excerpts) > 1:
        for excerpt in excerpts:
            canvas.line(excerpt, _PALE_LINE)
        points = np.array([excerpt.mean(axis=0) for excerpt in excerpts if len(excerpt)])
    canvas.line(points, _LINE, thickness=2 if len(points) < 300 or not np.ptp(points[:, 1]) else 1)


def _bar(canvas: Canvas, box: Box, gauge: Gauge, findings: Findings) -> None:
    """A single picture has no time to chart."""
    value, ticks = findings.mean(gauge.figure) or 0, _value_ticks(gauge, findings.column(gauge.figure))
    track = box._replace(top=box.top + 6, height=30)
    canvas.fill(track, PANEL)
    canvas.fill(track._replace(width=round(track.width * value / ticks[-1])), _LINE)
    for tick in ticks:
        canvas.text(f"{tick:g}", track.x(tick / ticks[-1]), track.bottom + 20, FAINT, 0.42, align=0.5)
    if gauge.has_threshold:
        x = track.x(gauge.visible / ticks[-1])
        canvas.line([(x, track.top - 4), (x, track.bottom + 4)], _GRADES["visible"], thickness=2)


def _value_ticks(gauge: Gauge, values: np.ndarray) -> np.ndarray:
    least = 1.25 * gauge.visible if gauge.has_threshold else 2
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
