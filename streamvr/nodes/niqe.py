from functools import cached_property
from typing import TYPE_CHECKING

from pydantic import Field, model_validator

from streamvr.errors import UsageError
from streamvr.frame import Frame
from streamvr.metrics.meter import Meter, Reading

if TYPE_CHECKING:
    from streamvr.metrics.niqe import Model


class Niqe(Meter):
    """Score how natural the picture looks, as the figure `niqe`: lower is better."""

    model: str | None = Field(None, min_length=1)
    """A .mat file in the form of the NIQE authors' model. The default model has a scale of its own."""

    @cached_property
    def _model(self) -> "Model":
        from streamvr.metrics.niqe import DEFAULT_MODEL, load_model

        return load_model(self.model or DEFAULT_MODEL)

    @model_validator(mode="after")
    def _model_loads(self) -> "Niqe":
        try:
            _ = self.model and self._model
        except UsageError as error:
            raise ValueError(str(error)) from None
        return self

    def memory(self, live: bool) -> float:
        return 40

    def reads(self) -> list[str]:
        return [self.model] if self.model else []

    def measure(self, frame: Frame, earlier: Frame | None) -> Reading:
        from streamvr.metrics.niqe import niqe

        return Reading({"niqe": niqe(frame.luma, frame.depth, self._model)})
