"""The cameras as they are given, and the nodes that follow from them."""

import os
import re
from pathlib import Path

import pytest

from streamvr import Graph, UsageError
from streamvr.cli.restoring import Flags
from streamvr.cli.serve import read_setups
from streamvr.graph.editing import plan_of
from streamvr.serve.cameras import read_cameras
from streamvr.serve.setups import Recordings
from tests.support import ROOT

FILE = """\
version: 1
cameras:
  porch:
    url: rtsp://127.0.0.1:1/porch
    username: admin
    password: ${env:PORCH}
    transport: udp
    crf: 30
    set: {decode.timeout_s: 9}
  Tür: rtsp://127.0.0.1:1/door?channel=1
  yard: {url: "rtsp://127.0.0.1:1/yard", record: no}
"""
OWN_GRAPH = """\
version: 1
nodes:
  In: {type: decode, url: "${input}"}
  small: {type: scale, input: in, width: 64}
  noise: {type: damage, input: small, url: side.ts}
  out: {type: encode, input: small, url: "${output}"}
  spare: {type: encode, input: small, url: spare.mkv}
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("PORCH", "k7@#/${x} '")
    monkeypatch.chdir(tmp_path)
    Path("cameras.yaml").write_text(FILE, encoding="utf-8")
    return Path("cameras.yaml")


def nodes(*arguments, **flags):
    setups = read_setups(list(map(str, arguments)), Flags(**flags), Recordings(Path("out"), 60))
    return {step.name: step.node for each in setups for step in plan_of(each.offered_at("rtsp://x")).steps}


def test_a_cameras_own_options_win_over_the_flags(file):
    settings = ["decode.timeout_s=7", "yard.timeout_s=3", "yard.denoise.strength=2"]
    made = nodes(file, "gate=rtsp://127.0.0.1:1/?a=b", crf=20, settings=settings)
    names = ["porch", "Tür", "yard", "gate"]
    assert [made[f"{name}.encode"].crf for name in names] == [30, 20, 20, 20]
    assert [made[name].timeout_s for name in names] == [9, 7, 3, 7]
    assert [made[f"{name}.denoise"].strength for name in names] == [1, 1, 2, 1]
    assert [made[f"{name}.encode"].segment_s for name in names] == [60, 60, None, 60]
    assert made["porch"].password.get_secret_value() == "k7@#/${x} '"
    assert (made["porch"].transport, made["gate"].url) == ("udp", "rtsp://127.0.0.1:1/?a=b")
    assert all(made[name].reconnect == "always" for name in names)


def test_a_file_saved_on_windows_reads_the_same(file):
    plain = read_cameras([str(file)])
    file.write_bytes(FILE.replace("\n", "\r\n").replace("url:", "URL:").encode("utf-16"))
    assert read_cameras([str(file)]) == plain


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "cameras.yaml:1: this streamvr reads camera files of version 1, not 2"),
        ("version: 1\n", "", "'version: 1' is missing"),
        (
            "username",
            "usernme",
            "cameras.yaml:5: camera 'porch': usernme: unknown option; did you mean 'username'?",
        ),
        (
            "env:PORCH",
            "env:UNSET",
            "cameras.yaml:6: camera 'porch': the environment variable UNSET is not set",
        ),
        ("crf: 30", "crf: 99", "cameras.yaml:3: camera 'porch': node 'encode': crf: should be less"),
        ("crf: 30", "keep_days: 0", "cameras.yaml:8: camera 'porch': keep_days: should be greater than 0"),
        ("crf: 30", "graph: none.yaml", "cameras.yaml:3: camera 'porch': none.yaml: no such file"),
        ("crf: 30", "graph: denoise\n    crf: 30", "'crf' is for the graph `restore`"),
        ("Tür", "../up", "cameras.yaml:10: camera '../up': a name is"),
        ("Tür", "PORCH", "duplicate key 'PORCH'"),
        ("rtsp://127.0.0.1:1/door", "admin:hunter2@127.0.0.1/door", "camera 'Tür': there is no such file"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(file, old, new, message):
    file.write_text(FILE.replace(old, new), encoding="utf-8")
    with pytest.raises(UsageError, match=re.escape(message)) as refusal:
        nodes(file)
    assert "hunter2" not in str(refusal.value) and "k7@" not in str(refusal.value)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("rtsp://admin:hunter2@127.0.0.1/?channel=1", "give each camera a name"),
        ("camera.yaml", "no such camera file"),
        ("porch=rtsp://127.0.0.1/", "already a camera of that name"),
        ("gate=", "camera 'gate': url"),
    ],
)
def test_a_wrong_argument_is_refused(file, argument, message):
    with pytest.raises(UsageError, match=message) as refusal:
        nodes(file, argument)
    assert "hunter2" not in str(refusal.value)


def test_a_cameras_own_graph_lies_beside_its_file_and_replaces_no_side_file(file):
    Path("site").mkdir()
    Path("site/cameras.yaml").write_text(
        "version: 1\ncameras:\n  gate: {url: 'rtsp://127.0.0.1:1/', graph: g.yaml}"
    )
    Path("site/g.yaml").write_text(OWN_GRAPH)
    Path("side.ts").touch()
    settings = ["gate.timeout_s=3", "denoise.strength=2", "small.width=32"]
    made = nodes("site/cameras.yaml", file, crf=20, settings=settings)
    assert (made["gate"].timeout_s, made["gate"].reconnect, made["gate.small"].width) == (3, "always", 32)
    assert (made["gate.out"].crf, made["gate.out"].segment_s, made["yard.denoise"].strength) == (None, 60, 2)
    assert made["gate.spare"].segment_s and made["gate.noise"].url not in os.listdir()
    Path("site/g.yaml").write_text(OWN_GRAPH.replace("${output}", "fixed.mp4"))
    with pytest.raises(UsageError, match=r'one encode node with url: "\$\{output\}"'):
        nodes("site/cameras.yaml")


def test_too_many_cameras_are_refused():
    with pytest.raises(UsageError, match="up to 256 cameras, not 257"):
        nodes(*(f"c{n}=rtsp://127.0.0.1:1/" for n in range(257)))


@pytest.mark.parametrize("read", [nodes, Graph.load])
def test_aliases_of_a_long_text_are_refused(file, read):
    file.write_text(f"version: 1\nx: &s {'y' * 20_000}\ny: [{'*s,' * 200}]\n")
    with pytest.raises(UsageError, match=r"cameras\.yaml:2: too much YAML"):
        read(file)


def test_the_manuals_camera_file_is_valid(file, monkeypatch):
    text = (ROOT / "docs" / "serve.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"^```yaml\n(version: 1\ncameras:.*?)^```", text, re.DOTALL | re.MULTILINE)
    for name in re.findall(r"\$\{env:(\w+)", example):
        monkeypatch.setenv(name, "value")
    file.write_text(example, encoding="utf-8")
    assert "porch.encode" in nodes(file)
