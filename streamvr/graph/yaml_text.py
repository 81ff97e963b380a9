"""From the bytes of a YAML file to plain values that remember their lines.

The YAML is composed and never constructed, so no tag can make an object or import a module.
"""

import codecs
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode

from streamvr import limits
from streamvr.errors import GraphError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STANDARD_TAG = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|map|seq|merge|timestamp|value)")
_BACKSLASH_HINT = "a backslash in double quotes starts an escape; put a Windows path in single quotes"


class Table(dict[str, Any]):
    """A mapping that knows the line of each key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def read_yaml(path: Path, label: str, problems: list[str]) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(limits.GRAPH_BYTES + 1)
    except OSError as error:
        raise GraphError([f"{label}: {error.strerror}"]) from None
    if len(data) > limits.GRAPH_BYTES:
        raise GraphError([f"{label}: too large; the limit is {limits.GRAPH_BYTES} bytes"])
    return parse_yaml(decode_text(data), label, problems)


def parse_yaml(text: str, label: str, problems: list[str]) -> Any:
    """Tables, lists, text and None. Faults that let reading go on are added to `problems`."""
    try:
        _check_nesting(text, label)
        root = YAML(typ="safe", pure=True).compose(text)
    except YAMLError as error:
        raise GraphError([_syntax_problem(error, text, label)]) from None
    return None if root is None else _Converter(label, problems).convert(root)


def decode_text(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Bytes of a legacy code page do no harm in a comment, so they are refused only where a value has them.
    return re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace")).rstrip("\x1a")


def _check_nesting(text: str, label: str) -> None:
    """The composer recurses, and the scanner slows with depth, so both are stopped early."""
    depth = 0
    for count, event in enumerate(YAML(typ="safe", pure=True).parse(text)):
        kind = type(event).__name__
        depth += kind.endswith("StartEvent") - kind.endswith("EndEvent")
        if depth > limits.GRAPH_DEPTH or count > limits.GRAPH_VALUES:
            raise GraphError([_too_large(f"{label}:{event.start_mark.line + 1}")])


def _too_large(where: str) -> str:
    return (
        f"{where}: too much YAML; the limits are {limits.GRAPH_VALUES} values, "
        f"{limits.GRAPH_CHARACTERS} characters and {limits.GRAPH_DEPTH} levels, with aliases expanded"
    )


def _syntax_problem(error: YAMLError, text: str, label: str) -> str:
    """Ruamel's own message quotes the line, which may hold a password."""
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{label}: not a text file; it should be YAML"
    problem, line = str(getattr(error, "problem", "")), text.split("\n")[mark.line]
    if "\t" in line[: mark.column + 1]:
        problem = "YAML does not allow a tab here; use spaces"
    elif "escape" in problem:
        problem = _BACKSLASH_HINT
    elif re.search(r"[{,]\s*\w+:\s+[^\s\"']*\$\{", line):
        problem = 'inside { }, a variable needs quotes, as in "${input}"'
    elif odd := re.search("[“”‘’\u00a0]", "\n".join(text.split("\n")[: mark.line + 1])):
        problem += f"; line {text.count(chr(10), 0, odd.start()) + 1} has a curly quote or a no-break space"
    return f"{label}:{mark.line + 1}: not valid YAML: {problem}"


class _Converter:
    def __init__(self, label: str, problems: list[str]) -> None:
        self._label, self._problems = label, problems
        self._values = self._characters = 0

    def convert(self, node: Any, depth: int = 0) -> Any:
        self._values += 1
        is_standard = _STANDARD_TAG.fullmatch(tag := str(node.tag))
        self._characters += 0 if is_standard else len(tag)  # the complaint quotes it
        self._characters += len(node.value) if isinstance(node, ScalarNode) else 0
        too_much = self._values > limits.GRAPH_VALUES or self._characters > limits.GRAPH_CHARACTERS
        if too_much or depth > limits.GRAPH_DEPTH:
            raise GraphError([_too_large(self._where(node))])
        if not is_standard:
            self._complain(node, f"the tag {tag} is not allowed; use plain values")
        if isinstance(node, MappingNode):
            return self._table(node, depth + 1)
        if isinstance(node, SequenceNode):
            return [self.convert(item, depth + 1) for item in node.value]
        return self._text(node)

    def _text(self, node: ScalarNode) -> str | None:
        if "\ufffd" in node.value:
            self._complain(node, "this value is not UTF-8; save the file as UTF-8")
        elif node.style == '"' and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", node.value):
            self._complain(node, _BACKSLASH_HINT)
        elif node.style is None and node.value.startswith(("“", "‘")):
            self._complain(node, "this value is in curly quotes; type plain ones")
        if str(node.tag).endswith(":null"):
            return None
        # JSON escapes an emoji as two surrogates, which are one character.
        return node.value.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")

    def _table(self, node: MappingNode, depth: int) -> Table:
        table, merged = Table(), []
        spellings: dict[str, str] = {}
        for key_node, value_node in node.value:
            key, value = self.convert(key_node, depth), self.convert(value_node, depth)
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
            elif not isinstance(key, str):
                self._complain(key_node, "a key must be a name")
            elif first := spellings.get(key.lower()):
                self._complain(key_node, f"duplicate key '{key}'; the first is on line {table.lines[first]}")
            elif node.flow_style and value is None and (typed := re.match(r"[\w-]+[:=]", key)):
                self._complain(key_node, f"after '{typed[0][:-1]}' come a colon and a space, then its value")
            else:
                table[key], table.lines[key], spellings[key.lower()] = (
                    value,
                    key_node.start_mark.line + 1,
                    key,
                )
        for other in merged:
            if not isinstance(other, Table):
                self._complain(node, "'<<' merges mappings only")
                continue
            for key in other.keys() - table.keys():
                table[key], table.lines[key] = other[key], other.lines[key]
        return table

    def _where(self, node: Any) -> str:
        return f"{self._label}:{node.start_mark.line + 1}"

    def _complain(self, node: Any, problem: str) -> None:
        self._problems.append(f"{self._where(node)}: {problem}")
