"""Nodes import their libraries on their own threads, all at once."""

import ast

from tests.support import ROOT

LIBRARIES = {"av", "cv2", "numba", "numpy"}


def test_a_library_is_imported_before_any_part_of_it():
    """If one thread starts with `numba` and another with `numba.core`, one gets a half-made module."""
    for path in (ROOT / "streamvr").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
        first = {}
        for node in sorted(imports, key=lambda node: node.lineno):
            name = node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
            first.setdefault(name.partition(".")[0], name)
        assert {first[library] for library in LIBRARIES & first.keys()} <= LIBRARIES, path
