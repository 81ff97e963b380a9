import codecs

import pytest

from streamvr import Graph, GraphError, limits
from streamvr.graph.graph_file import shipped_graphs

GOOD = """\
version: 1
nodes:
  camera: {type: decode, url: "${input}"}
  small:
    type: scale  # größe
    input: camera
    width: 64
    method: area
  out: {type: encode, input: small, url: "${output}", lossless: true}
"""


def load(tmp_path, text, **arguments):
    path = tmp_path / "g.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return Graph.load(path, **arguments)


def nodes(graph):
    return {step.name: step.node for step in graph._plan().steps}


def problems(tmp_path, text, **arguments):
    with pytest.raises(GraphError) as error:
        load(tmp_path, text, **arguments).validate()
    return [problem.replace(f"{tmp_path}/", "") for problem in error.value.problems]


@pytest.mark.parametrize("name", shipped_graphs())
def test_shipped_graphs_are_valid(name):
    assert "flowchart" in Graph.load(name).mermaid()


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.encode("utf-16"),
        GOOD.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + GOOD.encode("utf-16-be"),
        GOOD.encode("cp1252"),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("\n", "\r"),
        GOOD.replace("64", '"64"').replace("version: 1", "version: '1'"),
        GOOD.replace("type: scale", "Type: Scale").replace("area", "AREA").replace("true", "True"),
        GOOD.replace("nodes", "NODES").replace("width", "Width").replace("input: camera", "input: Camera"),
        GOOD.replace("    width: 64\n", "    <<: {width: 64}\n"),
    ],
)
def test_a_graph_means_the_same_however_it_was_saved(tmp_path, saved):
    expected = nodes(load(tmp_path, GOOD))
    assert nodes(load(tmp_path, saved)) == expected


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (GOOD.replace("    width", "\twidth"), "g.yaml:7: not valid YAML: YAML does not allow a tab"),
        (GOOD.replace("${input}", "größe.mp4").encode("cp1252"), "g.yaml:3: this value is not UTF-8"),
        (GOOD.replace("${input}", r"C:\new\test.mp4"), "g.yaml:3: a backslash in double quotes"),
        (GOOD.replace("${input}", r"C:\Users\me.mp4"), "put a Windows path in single quotes"),
        (GOOD.replace('"${input}"', "${input}"), "a variable needs quotes"),
        (
            GOOD.replace("method: area", "width: 32"),
            "g.yaml:8: duplicate key 'width'; the first is on line 7",
        ),
        (GOOD.replace("version: 1", "version: 2"), "reads graphs of version 1, not 2"),
        (GOOD.replace("version: 1\n", ""), "'version: 1' is missing"),
        ("", "a graph is a mapping"),
        (bytes(range(256)), "not a text file"),
        (GOOD.replace("${input}", "${env:STREAMVR_UNSET}"), "STREAMVR_UNSET is not set"),
        (GOOD.replace("${input}", "${inptu}"), "did you mean 'input'"),
    ],
)
def test_a_fault_of_the_file_is_named(tmp_path, saved, message):
    assert message in problems(tmp_path, saved)[0]


def test_a_windows_path_in_single_quotes_is_kept(tmp_path):
    graph = load(tmp_path, GOOD.replace('"${input}"', r"'C:\new\test.mp4'"))
    assert nodes(graph)["camera"].url == r"C:\new\test.mp4"


def test_all_errors_come_at_once_with_lines_and_suggestions(tmp_path):
    text = """\
version: 1
nodes:
  camera: {type: decod, url: a.mp4}
  small:
    type: scale
    input: camra
    widht: 64
    method: cubic
    queue: {size: 0}
  a: {type: crop, input: b}
  b: {type: crop, input: a}
  out: {type: encode, input: small}
"""
    found = "\n".join(problems(tmp_path, text))
    for expected in [
        "g.yaml:3: node 'camera': unknown type 'decod'; did you mean 'decode'?",
        "g.yaml:6: node 'small': its input 'camra' is not a node; did you mean 'camera'?",
        "g.yaml:7: node 'small': widht: unknown option; did you mean 'width'?",
        "g.yaml:8: node 'small': method: should be 'bicubic',",
        "g.yaml:9: node 'small': queue.size: should be greater than or equal to 1",
        "a cycle: a -> b -> a",
        "g.yaml:12: node 'out': url: this option is required",
    ]:
        assert expected in found


def test_a_graph_cannot_run_code(tmp_path):
    marker = tmp_path / "ran"
    text = GOOD.replace("64", f"!!python/object/apply:os.mkdir [{marker}]").replace(
        "type: decode", "type: os.path"
    )
    found = "\n".join(problems(tmp_path, text))
    assert "is not allowed" in found and "unknown type 'os.path'" in found
    assert not marker.exists()


def test_a_file_name_never_becomes_yaml_or_a_variable(tmp_path):
    name = '", type: x} # ${output} ${env:HOME}\n.mp4'
    assert nodes(load(tmp_path, GOOD, input=name))["camera"].url == name


def test_settings_and_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "0123")
    settings = {"camera.password": "${env:SECRET}", "out.options.g": "5", "small.queue.size": "2"}
    graph = load(tmp_path, GOOD, settings=settings)
    assert nodes(graph)["camera"].password.get_secret_value() == "0123"
    assert nodes(graph)["out"].options == {"g": "5"}
    assert graph._plan().steps[1].queue.size == 2
    assert problems(tmp_path, GOOD, settings={"smal.width": 1}) == [
        "--set smal.width: no node is named 'smal'; did you mean 'small'?"
    ]


def test_no_problem_shows_a_password(tmp_path):
    text = GOOD.replace(
        '"${output}"', '"ftp://me:hunter2@host/x", password: [hunter2], crf: "rtsp://a:hunter2@b"'
    )
    assert "hunter2" not in "".join(
        problems(tmp_path, text) + problems(tmp_path, text + "  x: {password: hunter2")
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (limits.GRAPH_BYTES + 1), "too large"),
        (
            "a: &a0 [x]\n" + "".join(f"b{n}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
            "aliases expanded",
        ),
        ("a: &a [*a]", "aliases expanded"),
        ("[" * 100_000, "levels"),
        ("version: 1\nnodes:\n" + "".join(f" n{n}: x\n" for n in range(1001)), "1 to 1000 nodes"),
    ],
    ids=["bytes", "aliases", "recursion", "nesting", "nodes"],
)
def test_limits(tmp_path, text, message):
    assert message in problems(tmp_path, text)[-1]


def test_names_stay_text_in_mermaid():
    chart = Graph().add('a"] --> x["<b>', "decode", url="rtsp://me:hunter2@host").mermaid()
    assert chart == 'flowchart LR\n    n0["a#34;#93; --#62; x#91;#34;#60;b#62; (decode)"]'
