"""Loading a graph file with more nodes than it has."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamvr.graph.checks import check
from streamvr.graph.graph import Graph
from streamvr.graph.graph_file import fill_variables
from streamvr.graph.settings import apply_setting
from streamvr.node import Node


def extended(graph: str, input: str, output: str, settings: Mapping[str, Any], added: Sequence[str]) -> Graph:
    """Each added node is named as its type. `settings` give it its input and its options."""
    later = {target: value for target, value in settings.items() if node_named(target) in added}
    own = {target: value for target, value in settings.items() if target not in later}
    loaded = Graph.load(graph, input=input, output=output, settings=own)
    count = len(loaded._specs)
    for name in added:
        loaded.add(name, name)
    for target, value in later.items():
        apply_setting(loaded._specs, target, value, loaded._problems)
    for spec in loaded._specs[count:]:
        fill_variables(spec, {"input": input, "output": output}, loaded._problems)
    return loaded


def node_named(target: str) -> str:
    """The node of a setting's `node.option`."""
    return target.partition(".")[0].lower()


def source_of(graph: Graph, name: str) -> Node:
    """The first of the nodes that lead to this one. Those after it are not checked."""
    return check(graph._leading_to(name), graph._problems)[0].node
