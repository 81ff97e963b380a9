"""`--nodes`: node types in the user's own Python file."""

import sys

import numpy as np
import pytest

from streamvr import UsageError
from streamvr.graph import node_files
from tests.support import read_video, real_frames, run_cli, write_video

GRAPH = """version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  mine: {type: negative, input: decode}
  encode: {type: encode, input: mine, url: "${output}"}
"""
NODES = '''import streamvr
from beside import WHITE

@streamvr.register("negative")
class Negative(streamvr.Node):
    """Turn black to white."""

    def run(self, context, frames):
        for frame in frames:
            yield frame.with_planes([WHITE - frame.luma, *frame.planes[1:]])

if __name__ == "__main__":
    raise SystemExit("this part is for running the file itself")
'''


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my nodes").mkdir()
    (tmp_path / "my nodes" / "select.py").write_text(NODES, encoding="utf-8-sig", newline="\r\n")
    (tmp_path / "my nodes" / "beside.py").write_text("WHITE = 255")
    (tmp_path / "graph.yaml").write_text(GRAPH)
    write_video(tmp_path / "in.y4m", real_frames(count=2))
    return tmp_path


@pytest.mark.parametrize(
    "command", ["run graph.yaml -i in.y4m -o in2.y4m", "batch graph.yaml in.y4m -o {name}2.y4m"]
)
def test_a_graph_uses_the_files_node(folder, command):
    done = run_cli(*command.split(), "--nodes", "my nodes/select.py", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert np.array_equal(read_video(folder / "in2.y4m")[0].luma, 255 - real_frames(count=2)[0].luma)


def test_only_the_flag_loads_a_file(folder):
    (folder / "negative.py").write_text(NODES.replace("from beside import WHITE", ""))
    assert "unknown type 'negative'" in run_cli("validate", "graph.yaml", cwd=folder).stderr
    assert "is valid" in run_cli("validate", "graph.yaml", "--nodes", "negative.py", cwd=folder).stdout


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "mine.py can't be read"),
        (b"\ndef f(:", "mine.py:2: SyntaxError"),
        (b"\n\nimport absent", "mine.py:3: ModuleNotFoundError"),
        (b"raise SystemExit(0)", "mine.py:1: SystemExit"),
        (b"import streamvr\nstreamvr.register('A b')", "mine.py:2: a node type's name"),
        ("pass".encode("utf-16"), "mine.py:1: "),
    ],
)
def test_a_faulty_file_is_named_with_its_line(tmp_path, monkeypatch, source, cause):
    monkeypatch.setenv(node_files._VARIABLE, "[]")
    monkeypatch.setattr(sys, "path", list(sys.path))
    if source:
        (tmp_path / "mine.py").write_bytes(source)
    with pytest.raises(UsageError, match=cause):
        node_files.use_node_files([str(tmp_path / "mine.py")])
