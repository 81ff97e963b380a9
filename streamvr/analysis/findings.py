"""The figures that a survey collects."""

import csv
import io
import math
from array import array
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from streamvr.analysis.faults import Fault
from streamvr.frame import Frame
from streamvr.restoration.diagnosis.record import Diagnosis

FIGURES = ("sigma", "blockiness", "mosquito", "cepstrum", "lost_blocks", "niqe")


@dataclass(eq=False)
class Findings:
    description: str = ""  # of the input's format
    live: bool = False
    gaps: list[int] = field(default_factory=list)  # the frames before which a part of the input was skipped
    failure: str | None = None  # why the survey ended too soon
    bad_packets: int = 0
    worst: Frame | None = None  # the frame with the most mosquito noise
    worst_time: float = 0.0
    treatments: Counter[str] = field(default_factory=Counter)  # how many frames `restore` would give each
    gain_db: float = 0.0  # the most that it expects to gain anywhere
    faults: list[Fault] = field(default_factory=list)  # those that `--enhance` mends
    _columns: dict[str, array] = field(
        default_factory=lambda: {name: array("d") for name in ("time", *FIGURES)}
    )

    def add(self, frame: Frame, start_s: float = 0) -> None:
        """`start_s` is the time in the input from which the frame's own time counts."""
        time = float(frame.time) + start_s
        lost = 0 if frame.loss_mask is None else int(frame.loss_mask.sum())
        row = {**frame.figures, "time": time, "lost_blocks": lost}
        for name, column in self._columns.items():
            column.append(row.get(name, math.nan))
        if row.get("mosquito", -1) > (self.worst.figures["mosquito"] if self.worst else -1):
            self.worst, self.worst_time = frame, time

    def add_diagnosis(self, diagnosis: Diagnosis, treatment: str) -> None:
        """Of the last frame. Its sigma rests on more frames than the meter's, and takes that one's place."""
        self.treatments[treatment] += 1
        self.gain_db = max(self.gain_db, diagnosis.gain_db)
        if not math.isnan(self._columns["sigma"][-1]):
            self._columns["sigma"][-1] = diagnosis.sigmas[0]

    @property
    def treatment(self) -> str:
        """What `restore` would do to most of the frames."""
        return max(self.treatments, key=self.treatments.__getitem__, default="none")

    def column(self, name: str) -> np.ndarray:
        """`time` or a figure, for each frame that was read; NaN where it was not measured."""
        return np.array(self._columns[name])

    def mean(self, name: str) -> float | None:
        values = self.column(name)
        return float(np.nanmean(values)) if np.isfinite(values).any() else None

    @property
    def frames(self) -> int:
        return len(self._columns["time"])

    @property
    def measured_frames(self) -> int:
        return int(np.isfinite(self.column("mosquito")).sum())

    @property
    def damaged_frames(self) -> int:
        return int(np.count_nonzero(self.column("lost_blocks")))

    def summary(self) -> dict[str, float | str | list[str] | None]:
        counts = ("frames", "measured_frames", "damaged_frames", "bad_packets", "treatment")
        means = {name: self.mean(name) for name in FIGURES}
        flags = [fault.flag for fault in self.faults]
        return means | {name: getattr(self, name) for name in counts} | {"flags": flags}

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["frame", "time_s", *FIGURES])
        for index, row in enumerate(zip(*self._columns.values(), strict=True)):
            writer.writerow(
                [index, *("" if math.isnan(value) else f"{round(value, 4):.12g}" for value in row)]
            )
        return text.getvalue()
