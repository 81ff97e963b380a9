"""Restoring a stream in three steps: diagnose each frame, choose a remedy, and treat."""

from pkgutil import resolve_name

from streamvr.frame import Frame, Planes
from streamvr.node import Context
from streamvr.restoration.choice import Chooser, Policy, in_words
from streamvr.restoration.denoise.measuring.reading import LAG
from streamvr.restoration.denoise.shared.noise import Noise
from streamvr.restoration.diagnosis.examiner import Examiner
from streamvr.restoration.diagnosis.record import Diagnosis
from streamvr.restoration.memory.keeper import SceneMemory
from streamvr.restoration.pace import Pace
from streamvr.restoration.treatments.interface import Dose, Setup, Treatment
from streamvr.restoration.treatments.table import TREATMENTS, Remedy, Row

_COUNTS = {"denoise": "denoised_frames", "deblock": "deblocked_frames", "none": "untouched_frames"}
_STEADY_SHARE = 0.5  # where the memory shows this much of the picture, the noise is as it was


class Restorer:
    """A filter for `filter_shots`. It follows the context's `strength`, and reports to it."""

    def __init__(self, first: Frame, policy: Policy, context: Context) -> None:
        self._policy, self._context = policy, context
        shapes = [plane.shape for plane in first.planes]
        self._memory = SceneMemory(shapes, first.depth) if policy.remembers else None
        self._setup = Setup(shapes, first.depth, policy.preset, context.found, self._memory)
        self._examiner, self._chooser = (
            Examiner(first.depth, policy.brighten, policy.interlaced),
            Chooser(policy),
        )
        self._pace, self._rows = Pace(context.notice), TREATMENTS[policy.preset]
        self._treatments: dict[Row, Treatment] = {}
        self._treatment = Treatment(self._setup)
        self._held: list[tuple[Frame, Diagnosis]] = []
        self._previous: Planes | None = None  # in this shot
        self.gain_db = 0.0
        # With a given sigma, or a treatment that measures for itself, there is nothing to examine.
        level = 1 << (first.depth - 8)
        given = Diagnosis([Noise((policy.sigma or 0) * level)] * len(shapes), level)
        self._given = given if policy.sigma is not None or policy.preset == "published" else None
        if policy.sigma is not None:
            context.found("sigma", policy.sigma)

    def push(self, frame: Frame) -> list[Planes]:
        if frame.scene_cut:
            self._forget_diagnosis()
            if self._memory:
                self._memory.forget()
        if self._given:
            return self._treat(frame, self._given)
        remedy = self._chooser.remedy
        steady = self._is_steady()
        diagnosis = self._examiner.see(frame, self._policy.deblock and remedy != "denoise", steady)
        # A treatment that waits for later frames anyway can start from a better diagnosis.
        if remedy is None and self._rows["denoise"].delay > LAG:
            self._held.append((frame, diagnosis))
            return self._release() if len(self._held) > LAG else []
        return self._treat(frame, diagnosis)

    def flush(self) -> list[Planes]:
        finished = self._release() + self._treatment.flush()
        self._report_memory(self._chooser.remedy)
        if not self._is_steady():  # to measure anew after each dropped frame would lose the next ones too
            self._forget_diagnosis()
        self._previous = None
        return finished

    def count(self) -> None:
        """One more frame of the present remedy."""
        if self._policy.chooses:
            self._context.count(_COUNTS[self._chooser.remedy or "denoise"])

    def _is_steady(self) -> bool:
        """Whether the noise is taken to be as it was: the scene is the same, or time is short."""
        treating = self._chooser.remedy not in (None, "none")
        return treating and (self._remembered() > _STEADY_SHARE or self._pace.hurries)

    def _forget_diagnosis(self) -> None:
        self._examiner.cut()
        self._chooser.cut()

    def _release(self) -> list[Planes]:
        held, self._held = self._held, []
        diagnoses = self._examiner.in_hindsight(held)
        if held:
            self._chooser.settle(diagnoses[-1])
        pairs = zip(held, diagnoses, strict=True)
        return [picture for (frame, _), diagnosis in pairs for picture in self._treat(frame, diagnosis)]

    def _treat(self, frame: Frame, diagnosis: Diagnosis) -> list[Planes]:
        remedy = self._chooser.choose(diagnosis)
        dose = Dose(self._context.controls["strength"], self._pace.haste(frame.arrived))
        finished = self._change_to(self._rows[remedy], diagnosis, dose)
        finished += self._treatment.push(frame.planes, diagnosis, dose)
        self._previous, self.gain_db = frame.planes, diagnosis.gain_db
        self._report(remedy, diagnosis)
        return finished

    def _change_to(self, row: Row, diagnosis: Diagnosis, dose: Dose) -> list[Planes]:
        """Returns the pictures that the old treatment held."""
        if row not in self._treatments:
            self._treatments[row] = self._made(row)
        before, self._treatment = self._treatment, self._treatments[row]
        if before is self._treatment:
            return []
        finished = before.flush()
        if self._previous and not row.delay:  # a filter that only looks back gets something to look at
            self._treatment.push(self._previous, diagnosis, dose)
        return finished

    def _made(self, row: Row) -> Treatment:
        treatment = resolve_name(f"streamvr.restoration.treatments.{row.home}")(self._setup)
        if row.remembered and self._memory:
            from streamvr.restoration.treatments.remembering import Remembering

            return Remembering(treatment, self._memory)
        return treatment

    def _remembered(self) -> float:
        return self._memory.share if self._memory else 0.0

    def _report(self, remedy: Remedy, diagnosis: Diagnosis) -> None:
        if not self._given:
            diagnosis.report(self._context.found)
        if self._policy.chooses:
            self.count()
            self._context.found("treatment", in_words(remedy, diagnosis))
        self._report_memory(remedy)

    def _report_memory(self, remedy: Remedy | None) -> None:
        if self._memory and remedy:
            self._context.found("remembered_percent", round(100 * self._remembered() * (remedy != "none")))
