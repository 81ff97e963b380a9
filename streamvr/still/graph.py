"""Rewiring a `restore` graph whose output is one picture."""

import math
from typing import Any

from streamvr.graph.editing import edited, of_specs, plan_of, specs_of
from streamvr.graph.graph import Graph
from streamvr.graph.spec import NodeSpec
from streamvr.media.base.location import PICTURE_SUFFIXES, Location
from streamvr.nodes.decode import Decode
from streamvr.nodes.denoise import Denoise
from streamvr.nodes.encode import Encode
from streamvr.still.node import Still

REACH_S = 30.0  # on either side of the moment
WATCH_S = 4.0  # for a live source
_BEST_UP_TO_MEGAPIXELS = 2.3  # 1080p; beyond it `best` needs gigabytes
_AFTER_S = 1.0  # of the watch: the picture is as recent as it can be with frames on both sides


def still_graph(graph: Graph) -> Graph | None:
    """The graph that writes the best picture of the moment at `decode.start_s`.

    None if `graph` does not make one picture of a video.
    """
    nodes = {step.name: step.node for step in plan_of(graph).steps}
    decode, denoise, encode = map(nodes.get, ("decode", "denoise", "encode"))
    if not (isinstance(decode, Decode) and isinstance(denoise, Denoise) and isinstance(encode, Encode)):
        return None
    if encode.format or not is_one_picture(encode.location) or is_one_picture(decode.location):
        return None

    start_s, end_s, moment_s = _part(decode)
    changes: dict[str, dict[str, Any]] = {"decode": {"start_s": start_s, "end_s": end_s}, "encode": {}}
    inputs = {spec.name: spec.inputs for spec in specs_of(graph)}
    source = inputs["denoise"]
    if "deinterlace" in inputs:  # it needs the neighbouring fields, so it can't come after the still
        changes |= {
            name: {"input": inputs["deinterlace"]} for name in inputs if inputs[name] == ["deinterlace"]
        }
        changes["deinterlace"], source = {"input": source}, ["deinterlace"]
    changes["encode"]["sound"] = False
    if not decode.is_live():  # whoever asks a camera wants the picture soon
        denoise = denoise.model_copy(update={"best_up_to_megapixels": _BEST_UP_TO_MEGAPIXELS})
    node = Still(denoise=denoise, moment_s=moment_s, start_s=start_s)
    still = NodeSpec("denoise", {"type": "still", "input": source}, instance=node)
    return of_specs(still if spec.name == still.name else spec for spec in specs_of(edited(graph, changes)))


def is_one_picture(location: Location) -> bool:
    return location.is_file and location.suffix in PICTURE_SUFFIXES and not location.is_sequence


def _part(decode: Decode) -> tuple[float, float, float]:
    """Where reading starts and ends, and how long after that start the moment is."""
    if decode.is_live():
        watch_s = decode.end_s - decode.start_s if decode.end_s else WATCH_S
        return decode.start_s, decode.start_s + watch_s, max(watch_s - _AFTER_S, watch_s / 2)
    start_s = max(decode.start_s - REACH_S, 0.0)
    return start_s, min(decode.start_s + REACH_S, decode.end_s or math.inf), decode.start_s - start_s
