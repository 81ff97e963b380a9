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
        from streamvr.restoration.exposure.metering import TOO_DARK

        source = _source(_graph(input, output, settings, set(_OPTIONAL)))
        sample = sample and can_be_sampled(source)
        nodes |= {fault.node for fault in faults_of(source)} if sample else set(_OPTIONAL)
        nodes |= {_node_of(target) for target in settings} & set(_OPTIONAL)
        if "exposure" in nodes and not brighten:
            settings = {"exposure.least_lift": TOO_DARK, **settings}
    return _graph(input, output, settings, nodes)


def faults(graph: "Graph") -> str | None:
    """One line that names each fault of the graph's file that it has no node for, and the flag for it."""
    from streamvr.analysis.faults import in_one_line
    from streamvr.analysis.sampling import can_be_sampled, faults_of

    source, present = _source(graph), {spec.type for spec in graph._specs}
    found = faults_of(source, quick=True) if can_be_sampled(source) else []
    return in_one_line([fault for fault in found if fault.node not in present])


def _graph(input: str, output: str, settings: Mapping[str, Any], added: set[str]) -> "Graph":
    from streamvr.graph.graph import Graph
    from streamvr.graph.graph_file import fill_variables
    from streamvr.graph.settings import apply_setting

    chain = [node for node in _CHAIN if node in added or node not in _OPTIONAL]
    wiring = {f"{node}.input": before for before, node in pairwise(chain)}
    every = wiring | ({"denoise.brighten": True} if "exposure" in added else {}) | dict(settings)
    later = {target: every.pop(target) for target in list(every) if _node_of(target) in added}
    graph = Graph.load("restore", input=input, output=output, settings=every)
    loaded = len(graph._specs)
    for node in filter(added.__contains__, chain):
        graph.add(node, node)
    for target, value in later.items():
        apply_setting(graph._specs, target, value, graph._problems)
    for spec in graph._specs[loaded:]:
        fill_variables(spec, {"input": input, "output": output}, graph._problems)
    return graph


def _node_of(target: str) -> str:
    return target.partition(".")[0].lower()


def _source(graph: "Graph") -> "InputSettings":
    from streamvr.graph.checks import check

    return cast("InputSettings", check(graph._leading_to("decode"), graph._problems)[0].node)
