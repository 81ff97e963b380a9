"""Running the meters over an input, on as much of it as is needed to judge it."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

from streamvr.analysis.diagnosing import diagnosed
from streamvr.analysis.faults import Screening
from streamvr.analysis.findings import Findings
from streamvr.analysis.sampling import SEEKABLE, can_be_sampled, faults_of
from streamvr.errors import StreamvrError
from streamvr.frame import Frame
from streamvr.graph.editing import of_specs, specs_of
from streamvr.graph.extending import source_of
from streamvr.graph.graph import Graph
from streamvr.graph.process import release_memory
from streamvr.graph.report import Report
from streamvr.graph.runner import Run
from streamvr.graph.spec import NodeSpec
from streamvr.media.input.settings import InputSettings
from streamvr.node import Context, Node, log
from streamvr.trial.decision import Decision
from streamvr.trial.job import decision_for

LIVE_SECONDS = 10

_GRAPH = Path(__file__).with_name("meters.yaml")
_METERS = ("sigma", "blockiness", "mosquito", "niqe")
_EVERY_OF_UNKNOWN = 8  # where the length is unknown, as for a live stream or a pipe
_EXCERPTS = 8
_SEEK_COST = 100  # frames that are decoded in vain, from the key frame before an excerpt


class Stretch(NamedTuple):
    start_s: float
    end_s: float | None
    every: int  # one frame in this many is measured


class Extent(NamedTuple):
    frames: int
    rate: float
    pixels: int


def stretches(extent: Extent, start_s: float, end_s: float | None, seekable: bool) -> list[Stretch]:
    """All of a short input, and excerpts spread over a long one, so that the work is bounded."""
    to_measure = min(max(7e7 / extent.pixels, 24), 200)
    to_read = min(max(3e8 / extent.pixels, 160), 2400)
    if extent.frames <= to_read + _EXCERPTS * _SEEK_COST or not seekable:
        return [Stretch(start_s, end_s, math.ceil(extent.frames / to_measure))]
    spacing_s, length_s = (frames / extent.rate / _EXCERPTS for frames in (extent.frames, to_read))
    starts = (round(start_s + index * spacing_s, 3) for index in range(_EXCERPTS))
    return [Stretch(start, start + length_s, math.ceil(to_read / to_measure)) for start in starts]


@dataclass(frozen=True)
class Survey:
    input: str
    settings: Mapping[str, Any]  # as for `--set`
    seconds: float | None = None
    every_frame: bool = False

    def check_outputs(self, outputs: list[str], overwrite: bool) -> None:
        self._graph()._check_files(overwrite, also_writes=outputs, also_reads=[])

    def run(self, watch: Callable[[Run], Report] = Run.result) -> Findings:
        """`watch` waits for each run of the graph."""
        source = cast(InputSettings, source_of(self._graph(), "decode"))
        findings = Findings(live=source.is_live())
        screening = None if can_be_sampled(source) else Screening()
        for stretch in self._stretches(source):
            report = self._read(stretch, findings, screening, watch)
            if findings.failure or report.status == "stopped":
                break
        if not findings.frames:
            raise StreamvrError(findings.failure or "stopped before the first picture")
        if screening:
            findings.faults = screening.faults()
        elif report.status != "stopped":  # by the very steps of `restore --enhance`
            end_s = source.start_s + self.seconds if self.seconds else source.end_s
            findings.faults = faults_of(source.model_copy(update={"end_s": end_s}))
        return findings

    def decision(self) -> Decision | None:
        """That of `restore`, by its own trial. None for an input on which it makes none."""
        settings = {key: value for key, value in self.settings.items() if key.lower().startswith("decode.")}
        if self.seconds:
            source = cast(InputSettings, source_of(self._graph(), "decode"))
            settings["decode.end_s"] = source.start_s + self.seconds
        return decision_for(
            Graph.load("restore", input=self.input, output="unwritten.mkv", settings=settings)
        )

    def _read(
        self,
        stretch: Stretch,
        findings: Findings,
        screening: Screening | None,
        watch: Callable[[Run], Report],
    ) -> Report:
        before = findings.frames
        report = watch(self._recording(stretch, findings, screening).start())
        release_memory()
        if findings.frames == before > 0 and report.errors:  # a file may be shorter than it declares
            return report
        decoder = report.nodes["decode"]
        findings.description = str(decoder.findings.get("input", findings.description))
        findings.bad_packets += decoder.counts.get("bad_packets", 0)
        if 0 < before < findings.frames:
            findings.gaps.append(before)
        if report.status in ("failed", "interrupted"):
            findings.failure = report.errors[0] if report.errors else "interrupted"
        elif report.status == "finished" and findings.live and findings.frames:
            reached_s = findings.column("time")[-1]
            if reached_s < (stretch.end_s or 0) - 1:
                log.warning("the stream ended after %.1f s", reached_s)
        return report

    def _stretches(self, source: InputSettings) -> list[Stretch]:
        seconds = self.seconds or (LIVE_SECONDS if source.is_live() and not source.end_s else None)
        start_s, end_s = source.start_s, source.start_s + seconds if seconds else source.end_s
        if self.every_frame:
            return [Stretch(start_s, end_s, 1)]
        location = source.location
        can_reopen = source.is_remote or location.is_sequence or os.path.isfile(location.path)
        if can_reopen and not source.is_live() and (extent := self._extent(end_s)):
            return stretches(extent, start_s, end_s, location.suffix in SEEKABLE)
        return [Stretch(start_s, end_s, _EVERY_OF_UNKNOWN)]

    def _extent(self, end_s: float | None) -> Extent | None:
        first: list[Frame] = []
        graph = Graph.load(_GRAPH, input=self.input, settings={**self.settings, "decode.end_s": end_s})
        graph = of_specs(spec for spec in specs_of(graph) if spec.name == "decode")
        report = _into(graph, "decode", lambda frames: first.append(next(frames))).start().result()
        frames = report.nodes["decode"].expected_frames
        return Extent(frames, float(first[0].rate), first[0].luma.size) if frames else None

    def _recording(self, stretch: Stretch, findings: Findings, screening: Screening | None) -> Graph:
        def record(frames: Iterator[Frame]) -> None:
            for frame, diagnosis, treatment in diagnosed(frames):
                findings.add(frame, stretch.start_s)
                findings.add_diagnosis(diagnosis, treatment)
                if screening:
                    screening.see(frame)
            if screening:
                screening.cut()

        span = {"decode.start_s": stretch.start_s, "decode.end_s": stretch.end_s}
        sampling = {f"{meter}.every": stretch.every for meter in _METERS}
        graph = Graph.load(_GRAPH, input=self.input, settings={**sampling, **self.settings, **span})
        return _into(graph, _METERS[-1], record)

    def _graph(self) -> Graph:
        return Graph.load(_GRAPH, input=self.input, settings=self.settings)


class _Sink(Node):
    take: Callable[[Iterator[Frame]], None]

    def needs(self) -> frozenset[str]:
        return frozenset({"quantisers"})

    def run(self, context: Context, frames: Iterator[Frame]) -> None:
        self.take(frames)


def _into(graph: Graph, node: str, take: Callable[[Iterator[Frame]], None]) -> Graph:
    return graph._with(NodeSpec("analyze", {"type": "analyze", "input": node}, instance=_Sink(take=take)))
