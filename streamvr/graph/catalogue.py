"""Descriptions of the node types, made from their options."""

import inspect
import json
from typing import Any, NamedTuple

from streamvr.errors import UsageError
from streamvr.graph import registry
from streamvr.graph.graph_file import FORMAT_VERSION
from streamvr.graph.spec import suggestion
from streamvr.node import Node
from streamvr.options import Queueing

_KINDS = {"string": "text", "boolean": "true or false", "object": "mapping", "array": "list"}
_BOUNDS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}


class Option(NamedTuple):
    name: str
    values: str
    default: str
    description: str


def summary(name: str) -> str:
    return inspect.cleandoc(_type(name).__doc__ or "").partition("\n")[0]


def options(name: str) -> list[Option]:
    schema = _type(name).model_json_schema()
    return [
        Option(
            key,
            _values(field) + (", required" if key in schema.get("required", ()) else ""),
            "" if field.get("default") is None else json.dumps(field["default"]).strip('"'),
            " ".join(field.get("description", "").split()),
        )
        for key, field in schema.get("properties", {}).items()
    ]


def node_schema(name: str) -> dict[str, Any]:
    node_type = _type(name)
    schema = node_type.model_json_schema()
    wiring: dict[str, Any] = {"type": {"const": name.lower()}}
    if node_type.max_inputs:
        names = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}
        wiring |= {"input": names, "queue": Queueing.model_json_schema()}
    required = ["type", *["input"] * bool(node_type.min_inputs), *schema.get("required", ())]
    return schema | {"properties": wiring | schema.get("properties", {}), "required": required}


def graph_schema() -> dict[str, Any]:
    types = [node_schema(name) for name in registry.type_names()]
    definitions = {key: value for schema in types for key, value in schema.pop("$defs", {}).items()}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "streamvr graph",
        "type": "object",
        "properties": {
            "version": {"const": FORMAT_VERSION},
            "nodes": {"type": "object", "additionalProperties": {"oneOf": types}},
        },
        "required": ["version", "nodes"],
        "additionalProperties": False,
        "$defs": definitions,
    }


def _type(name: str) -> type[Node]:
    if found := registry.node_type(name.lower()):
        return found
    raise UsageError(f"unknown node type '{name}'{suggestion(name, registry.type_names())}")


def _values(field: dict[str, Any]) -> str:
    if "anyOf" in field:
        return " or ".join(_values(each) for each in field["anyOf"] if each.get("type") != "null")
    if "enum" in field or "const" in field:
        return ", ".join(json.dumps(each).strip('"') for each in field.get("enum") or [field["const"]])
    kind = field.get("type", "value")
    return " ".join(
        [_KINDS.get(kind, kind), *(f"{word} {field[key]:g}" for key, word in _BOUNDS.items() if key in field)]
    )
