"""The denoising strength, which a denoise node reads for each frame."""

from http import HTTPStatus

from pydantic import ValidationError

from streamvr.graph.stage import Stage
from streamvr.monitor.messages import Refusal
from streamvr.nodes.denoise import Denoise


def strength(stage: Stage) -> float | None:
    """None for a node that has no such control."""
    node = stage.step.node
    return stage.context.controls.get("strength", node.strength) if isinstance(node, Denoise) else None


def set_strength(stage: Stage, value: object) -> None:
    if strength(stage) is None:
        raise Refusal(HTTPStatus.BAD_REQUEST, "this node is not a denoiser")
    try:
        checked = Denoise.model_validate({"strength": value}, strict=True).strength
    except ValidationError as error:
        raise Refusal(HTTPStatus.BAD_REQUEST, f"strength: {error.errors()[0]['msg']}") from None
    stage.context.controls["strength"] = checked
