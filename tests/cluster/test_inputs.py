import os
from pathlib import Path

import av
import numpy as np
import pytest

from streamvr import UsageError
from streamvr.cluster.inputs import from_argument, from_list
from streamvr.cluster.jobs import Recipe, make_jobs
from streamvr.graph.editing import plan_of
from tests.media.files import make
from tests.support import real_frames, write_video

LIST = "# the house\nporch = rtsp://admin:s3@c#r/et@127.0.0.1/a?x=1\n\n  café 1.mp4  \n"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*paths):
    for path in paths:
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        open(path, "w").close()


def listed(data):
    with open("list.txt", "wb") as file:
        file.write(data if isinstance(data, bytes) else data.encode())
    return [(each.name, each.url) for each in from_list("list.txt")]


def jobs(output, *arguments, graph="transcode", **settings):
    return make_jobs(
        Recipe(graph, output, settings), [each for text in arguments for each in from_argument(text)]
    )


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_list_is_read_however_it_was_saved(encoding, newline):
    assert listed(LIST.replace("\n", newline).encode(encoding)) == [
        ("porch", "rtsp://admin:s3@c#r/et@127.0.0.1/a?x=1"),
        ("café 1", "café 1.mp4"),
    ]


@pytest.mark.parametrize(
    "line",
    ["a={}", "a {}", "a\t{}", "a: {}", "a,{}", "a;{};", '"a","{}"', "a = '{}'", "a = {}  # by the door"],
)
def test_a_name_is_set_off_from_its_address_in_the_usual_ways(line):
    assert listed(line.format("rtsp://127.0.0.1/s?a=b")) == [("a", "rtsp://127.0.0.1/s?a=b")]


def test_a_file_that_exists_is_never_taken_for_syntax():
    touch("a=b.mp4", "take # 2.mp4", "c d.mp4")
    assert listed('a=b.mp4\ntake # 2.mp4\n"c d.mp4"') == [(n, f"{n}.mp4") for n in ("a=b", "take # 2", "c d")]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (LIST.encode("cp1252"), "list.txt:4: this line is not UTF-8"),
        (b"RIFF\x00\x00\x01", "not a text file"),
        ("\nporch = admin:s3cret@127.0.0.1/a", "list.txt:2: this is neither a file nor an address"),
    ],
)
def test_a_bad_list_names_the_line_and_does_not_quote_it(data, message):
    with pytest.raises(UsageError, match=message) as caught:
        listed(data)
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("rtsp://admin:s3@c#r/et@127.0.0.1:554/live/1", "127.0.0.1-554-live-1"),
        ("http://127.0.0.1/video.cgi?channel=2&pwd=s3cret", "127.0.0.1-video.cgi-channel-2-pwd"),
        ("rtmp://127.0.0.1/live/s3cret", "127.0.0.1-live"),
        ("http://127.0.0.1/a/my%20film.mp4?token=s3cret", "my-film"),
    ],
)
def test_an_address_is_named_without_its_secrets(url, name):
    (input,) = from_argument(url)
    assert input.name == name
    assert "s3" not in input.label + repr(input)


def test_a_folder_keeps_its_shape_and_holds_more_than_video():
    touch("in/a.MP4", "in/day 2/a.avi", "in/notes.txt", "in/._a.mp4", "in/.trash/b.mp4")
    assert [job.output for job in jobs("out", "in")] == ["out/a.MP4", "out/day 2/a.mkv"]
    assert [job.output for job in jobs("x/{name}/v.webm", "in")] == ["x/a/v.webm", "x/day 2/a/v.webm"]
    assert os.path.isdir("x/day 2/a")


def test_video_is_found_by_its_content(caplog):
    touch("in/damaged.mp4")
    make("in/a.MOD", codec="mpeg2video", format="vob")
    make("in/b", format="mp4")
    make("in/b.jpg", format="avi")
    make("in/day.001", format="h264")
    make("in/day.002", format="h264")
    make("in/still.mp4", 1)
    write_video("in/photo%d.png", real_frames(count=2))
    Path("in/notes.txt").write_text("FFmpeg would show this as a film.\n" * 999)
    Path("in/list.ffconcat").write_text("ffconcat version 1.0\nfile b\n")
    with av.open("in/song.mp4", "w") as song:
        sound = av.AudioFrame.from_ndarray(np.zeros((1, 8000), np.int16), "s16", "mono")
        sound.sample_rate = 8000
        song.mux(song.add_stream("aac", rate=8000, layout="mono").encode(sound))
    with caplog.at_level("INFO", "streamvr"):
        names = [each.name for each in from_argument("in")]
    assert names == ["a", "b", "b.jpg", "damaged", "day.001", "day.002", "still"]
    assert "in: no video in list.ffconcat, notes.txt, photo1.png, photo2.png, song.mp4" in caplog.text


def test_a_name_is_never_read_as_yaml():
    (job,) = jobs("out", "a, g: 1'.mp4", **{"encode.options": "{title: '{name}'}"})
    assert plan_of(job.graph).steps[-1].node.options == {"title": "a, g: 1'"}


@pytest.mark.parametrize("output", ["in/clean", "in/{name}.clean.mp4"])
def test_earlier_results_in_the_input_folder_are_not_inputs(output):
    touch("in/a.mp4")
    touch(jobs(output, "in")[0].output)
    (job,) = jobs(output, "in")
    assert job.input.url == "in/a.mp4" and job.is_finished


@pytest.mark.parametrize(
    ("output", "inputs", "message"),
    [
        ("out", ["in/a.mp4", "other/A.mp4"], "in/a.mp4 and other/A.mp4 would both be written to out/A.mp4"),
        ("out/{name}.mp4", ["in/a.mp4", "in/a.mov"], "would both be written"),
        ("in", ["in/a.mp4"], "an input is never overwritten"),
        ("in", ["in"], "an input is never overwritten"),
        ("out.mp4", ["in/a.mp4"], "give a folder, or a pattern"),
        ("out/{stem}.mp4", ["in/a.mp4"], "give a folder, or a pattern"),
        ("out", ["in/a.mp4", "rtsp://127.0.0.1/a"], "run a batch for each kind"),
        ("rtsp://127.0.0.1/{name}", ["in/a.mp4"], "writes it to a file"),
        ("out", ["-"], "--list -"),
        ("out", [], "no input"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_is_made(output, inputs, message):
    touch("in/a.mp4")
    with pytest.raises(UsageError, match=message):
        jobs(output, *inputs)
    assert os.listdir() == ["in"]


def test_an_output_that_the_graph_fixes_cannot_be_shared():
    with open("graph.yaml", "w") as file:
        file.write(
            "version: 1\nnodes:\n  d: {type: decode, url: '${input}'}\n"
            "  e: {type: encode, input: d, url: '${output}'}\n  f: {type: encode, input: d, url: all.mp4}\n"
        )
    with pytest.raises(UsageError, match=r"all\.mp4 would be written twice"):
        jobs("out", "a.mp4", "b.mp4", graph="graph.yaml")


def test_a_setting_can_differ_by_the_inputs_name():
    made = jobs(
        "out", "rtsp://127.0.0.1/a", "rtsp://127.0.0.1/b", graph="camera", **{"relay.url": "{name}.ts"}
    )
    assert [sorted(job.writes) for job in made] == [
        [f"127.0.0.1-{n}.ts", f"out/127.0.0.1-{n}.mkv"] for n in "ab"
    ]
