"""Node types by name: the files in `nodes/`, installed plug-ins, and those registered in Python."""

import importlib
import pkgutil
import re
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from streamvr import nodes
from streamvr.errors import UsageError
from streamvr.graph.node_files import load_node_files
from streamvr.node import Node

NodeType = TypeVar("NodeType", bound=type[Node])
_registered: dict[str, type[Node]] = {}


def register(name: str) -> Callable[[NodeType], NodeType]:
    """A class decorator that makes a `Node` usable in graphs as `type: name`."""
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", str(name)):
        raise UsageError(f"a node type's name is lower-case letters, digits, - and _, not {name!r}")

    def add(node_type: NodeType) -> NodeType:
        _registered[name] = _checked(name, node_type)
        return node_type

    return add


def type_names() -> list[str]:
    load_node_files()
    return sorted({*_registered, *built_in_types(), *_plug_ins()})


def node_type(name: str) -> type[Node] | None:
    """A user's type comes first, so a built-in type added later can't displace it."""
    load_node_files()
    if name in _registered:
        return _registered[name]
    if name not in _plug_ins():
        return built_in_type(name)
    try:
        loaded = _plug_ins()[name].load()
    except Exception as error:
        raise UsageError(f"the plug-in for node type '{name}' can't be loaded: {error}") from error
    return _checked(name, loaded)


def built_in_type(name: str) -> type[Node] | None:
    if name not in built_in_types():
        return None
    return getattr(importlib.import_module(f"{nodes.__name__}.{name}"), name.title().replace("_", ""))


def _checked(name: str, candidate: Any) -> Any:
    if not (isinstance(candidate, type) and issubclass(candidate, Node) and hasattr(candidate, "run")):
        raise UsageError(f"node type '{name}' must be a subclass of streamvr.Node with a run method")
    return candidate


@cache
def built_in_types() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(nodes.__path__) if module.name[0] != "_"]


@cache
def _plug_ins() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry for entry in entry_points(group="streamvr.nodes")}
