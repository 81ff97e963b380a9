"""The nodes that `--enhance` and its parts add to the `restore` graph."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from streamvr.graph.graph import Graph
    from streamvr.media.input.settings import InputSettings

# Each is named as its type. Flicker goes first, since the denoiser compares frames. Deinterlacing goes
# last, since the denoiser must see the fields and the codec's grid as they were coded.
_CHAIN = ("conceal", "deflicker", "denoise", "white_balance", "exposure", "deinterlace", "encode")
_OPTIONAL = ("deflicker", "white_balance", "exposure", "deinterlace")


def enhanced_graph(
    input: str,
    output: str,
    settings: Mapping[str, Any],
    *,
    enhance: bool = False,
    deinterlace: bool = False,
    deflicker: bool = False,
    brighten: bool = False,
    sample: bool = True,
) -> "Graph":
    """The `restore` graph with the nodes that the flags ask for, and then with `settings`.

    For `enhance` a file is sampled, and gets only the nodes that it needs. An input that can't be read
    twice gets them all, as any does without `sample`. Each passes on the frames that don't have its fault.
    """
    asked = {"deinterlace": deinterlace, "deflicker": deflicker, "exposure": brighten}
    nodes = {node for node, wanted in asked.items() if wanted}
    if enhance:
        from streamvr.analysis.sampling import can_be_sampled, faults_of
        from streamvr.graph.extending import node_named
        from streamvr.restoration.exposure.metering import TOO_DARK

        source = _source(_graph(input, output, settings, set(_OPTIONAL)))
        sample = sample and can_be_sampled(source)
        nodes |= {fault.node for fault in faults_of(source)} if sample else set(_OPTIONAL)
        nodes |= set(map(node_named, settings)) & set(_OPTIONAL)
        if "exposure" in nodes and not brighten:
            settings = {"exposure.least_lift": TOO_DARK, **settings}
    return _graph(input, output, settings, nodes)


def faults(graph: "Graph") -> str | None:
    """One line that names each fault of the graph's file that it has no node for, and the flag for it."""
    from streamvr.analysis.faults import in_one_line
    from streamvr.analysis.sampling import can_be_sampled, faults_of
    from streamvr.graph.editing import specs_of

    source, present = _source(graph), {spec.type for spec in specs_of(graph)}
    found = faults_of(source, quick=True) if can_be_sampled(source) else []
    return in_one_line([fault for fault in found if fault.node not in present])


def _graph(input: str, output: str, settings: Mapping[str, Any], added: set[str]) -> "Graph":
    from streamvr.graph.extending import extended

    chain = [node for node in _CHAIN if node in added or node not in _OPTIONAL]
    wiring = {f"{node}.input": before for before, node in pairwise(chain)}
    lifting = {"denoise.brighten": True} if "exposure" in added else {}
    return extended(
        "restore", input, output, {**wiring, **lifting, **settings}, [node for node in chain if node in added]
    )


def _source(graph: "Graph") -> "InputSettings":
    from streamvr.graph.extending import source_of

    return cast("InputSettings", source_of(graph, "decode"))
