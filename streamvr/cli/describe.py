"""`validate`, `graph` and `nodes`: what can be told without running anything."""

import json
import textwrap
from typing import Annotated

import typer

from streamvr.cli import terminal
from streamvr.cli.arguments import GraphName, Input, Output, Settings, load_graph
from streamvr.cli.node_files import NodeFiles

_MEGABYTES_AT_1080P = 1920 * 1080 * 1.5 / 1e6
_PROGRAM_MEGABYTES = 200


def validate(
    graph: GraphName,
    input: Input = None,
    output: Output = None,
    settings: Settings = None,
    node_files: NodeFiles = None,
) -> None:
    """List every error of a graph, or the delay and memory that it needs."""
    plan = load_graph(graph, input, output, settings)._plan()
    megabytes = round(_PROGRAM_MEGABYTES + plan.frames_held * _MEGABYTES_AT_1080P, -1)
    print(f"{graph} is valid: {len(plan.steps)} nodes, {'live' if plan.live else 'not live'}")
    print(f"delay: at most {plan.delay} frames in the filters")
    print(f"memory: about {megabytes:.0f} MB for 8-bit 1080p")


def graph(
    graph: GraphName,
    input: Input = None,
    output: Output = None,
    settings: Settings = None,
    node_files: NodeFiles = None,
) -> None:
    """Print a graph as a Mermaid flowchart."""
    print(load_graph(graph, input, output, settings).mermaid())


def nodes(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]", help="Show this type's options.")] = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print JSON Schema, of TYPE or of a graph.")
    ] = False,
    node_files: NodeFiles = None,
) -> None:
    """List the node types, or the options of one."""
    from streamvr.graph import catalogue, registry

    if schema:
        print(json.dumps(catalogue.node_schema(name) if name else catalogue.graph_schema(), indent=2))
    elif name:
        print(f"{name}: {catalogue.summary(name)}")
        for option in catalogue.options(name):
            default = f" (default {option.default})" if option.default else ""
            print(f"\n  {option.name}: {option.values}{default}")
            print(textwrap.fill(option.description, 100, initial_indent=" " * 6, subsequent_indent=" " * 6))
    else:
        print(terminal.table([[each, catalogue.summary(each)] for each in registry.type_names()], "<<"))
