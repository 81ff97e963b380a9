"""The arguments that several commands share."""

import os
import re
from typing import TYPE_CHECKING, Annotated

import typer

from streamvr.errors import UsageError

if TYPE_CHECKING:
    from streamvr.graph.graph import Graph

GraphName = Annotated[
    str, typer.Argument(metavar="GRAPH", help="A graph file, or the name of a shipped graph.")
]
Input = Annotated[str | None, typer.Option("--input", "-i", metavar="IN", help="The value of ${input}.")]
Output = Annotated[str | None, typer.Option("--output", "-o", metavar="OUT", help="The value of ${output}.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NODE.KEY=VALUE", help="Set an option. May be repeated.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    for setting in settings or ():
        if "=" not in setting:
            raise UsageError(f"--set {setting}: write it as NODE.KEY=VALUE")
    return {key.strip(): value for key, _, value in (setting.partition("=") for setting in settings or ())}


def load_graph(graph: str, input: str | None, output: str | None, settings: list[str] | None) -> "Graph":
    from streamvr.graph.graph import Graph

    return Graph.load(graph, input=input, output=output, settings=parse_settings(settings))


def file_name(name: str) -> str:
    """Tells a name that starts with a dash from a misspelt option."""
    if re.fullmatch(r"--?[\w-]+", name) and not os.path.exists(name):
        raise UsageError(f"no such option: {name}")
    return name
