"""`--nodes`, the flag of every command that reads a graph."""

from typing import Annotated

import typer


def _load(paths: list[str] | None) -> list[str] | None:
    if paths:
        from streamvr.graph.node_files import use_node_files

        use_node_files(paths)
    return paths


# The flag does its work as it is parsed, so a command only has to declare it.
NodeFiles = Annotated[
    list[str] | None,
    typer.Option(
        "--nodes",
        metavar="FILE.py",
        callback=_load,
        help="Run this Python file first, for the node types that it registers. May be repeated.",
    ),
]
