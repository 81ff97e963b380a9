"""Whether the cameras are up."""

from streamvr.graph.runner import Run
from streamvr.graph.stage import Stage


def is_up(stage: Stage) -> bool | None:
    """None for a node that is neither a live source nor a network output."""
    connected = stage.context.connected
    if connected is None and not _is_live_source(stage):
        return None
    return stage.running and connected is not False


def sources_down(run: Run) -> list[str]:
    """The live sources that are not open yet, are reconnecting, or have ended."""
    return [name for name, stage in run._stages.items() if _is_live_source(stage) and not is_up(stage)]


def _is_live_source(stage: Stage) -> bool:
    return stage.step.live and not stage.step.inputs
