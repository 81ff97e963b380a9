"""Restoring one file: decide by trial, run, and check the result."""

from collections.abc import Callable
from dataclasses import dataclass

from streamvr.graph.graph import Graph
from streamvr.graph.report import Report

Runner = Callable[[Graph], Report]


@dataclass(frozen=True)
class Outcome:
    report: Report
    summary: str = ""  # what was found and done, in plain words
    copied: bool = False  # the video is the input's own


def restore_file(graph: Graph, run: Runner, *, shrink: bool = False) -> Outcome:
    """`run` may be called again with another graph, and must then replace what it wrote before."""
    return Outcome(run(graph))
