"""Bad input gets a clear message, and nothing is lost or overwritten."""

import os
import resource
import signal
import subprocess
import time

import av
import pytest

from streamvr import Graph, NodeError, UsageError
from tests.media.files import make, pictures, transcode
from tests.support import STREAMVR, add_noise, read_video, real_frames, run_cli, write_video


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("gone.mp4", None, "gone.mp4: no such file"),
        ("empty.mp4", b"", "the file is empty"),
        ("junk.mp4", b"not a video " * 100, "not a video"),
        ("notes.txt", b"some words\n" * 500, "no video"),
        ("huge.y4m", b"YUV4MPEG2 W16000 H16000 F25:1\nFRAME\n", "beyond the limit"),
        ("vast.y4m", b"YUV4MPEG2 W30000 H30000 F25:1\nFRAME\n", "beyond the limit"),
        ("header.y4m", b"YUV4MPEG2 W16 H16 F25:1\n", "no picture could be decoded"),
    ],
)
def test_a_bad_input_is_named_and_no_output_appears(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(NodeError, match=message):
        transcode(tmp_path / name, tmp_path / "out.mp4")
    assert {path.name for path in tmp_path.iterdir()} <= {name}


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("out.xyz", {}, "does not tell what to write"),
        ("out.mp4", {"codec": "h2644"}, "did you mean 'h264'"),
        ("out.mp4", {"crf": 20, "lossless": True}, "only one of"),
        ("out.mp4", {"options": {"colour": "red"}}, "no option 'colour'"),
        ("out.mp4", {"preset": "warp"}, "libx264 refuses"),
        ("out.webm", {"codec": "h264"}, "webm can't hold h264"),
        ("out.ts", {"codec": "mjpeg"}, "MPEG-TS can't hold mjpeg"),
        ("out.mkv", {"codec": "mjpeg", "lossless": True}, "without loss"),
        ("gone/out.mp4", {}, "its folder does not exist"),
    ],
)
def test_a_bad_output_is_named_and_leaves_nothing(tmp_path, name, settings, message):
    with pytest.raises((UsageError, NodeError), match=message):
        transcode(make(tmp_path / "in.mp4"), tmp_path / name, **settings)
    assert [path.name for path in tmp_path.iterdir()] == ["in.mp4"]


def test_an_output_is_replaced_only_when_asked_and_the_input_never(tmp_path):
    source, target = make(tmp_path / "in.mp4"), tmp_path / "out.mp4"
    target.write_bytes(b"precious")
    with pytest.raises(UsageError, match="already exists"):
        transcode(source, target)
    assert target.read_bytes() == b"precious"
    Graph.load("transcode", input=source, output=target).run(overwrite=True)
    assert len(pictures(target)) == 10
    os.symlink(source, tmp_path / "link.mp4")
    os.link(source, tmp_path / "hard.mp4")
    for name in ("in.mp4", "link.mp4", "hard.mp4"):
        with pytest.raises(UsageError, match="never overwritten"):
            Graph.load("transcode", input=source, output=tmp_path / name).run(overwrite=True)


def test_a_failed_run_keeps_the_old_file_and_says_where_the_playable_part_is(tmp_path):
    (target := tmp_path / "out.mp4").write_bytes(b"precious")

    def failing():
        yield from real_frames(count=20)
        while not list(tmp_path.glob("*.partial.mp4")) or run.report().frames < 20:
            time.sleep(0.01)
        assert target.read_bytes() == b"precious"
        raise OSError("the source broke")

    run = Graph().feed("a", failing()).add("out", "encode", input="a", url=target).start(overwrite=True)
    with pytest.raises(NodeError, match="the source broke"):
        run.result()
    assert target.read_bytes() == b"precious"
    assert f"the playable part is in {tmp_path}/out.partial.mp4" in run.report().nodes["out"].notices[0]
    assert len(pictures(tmp_path / "out.partial.mp4")) == 20


def test_an_interrupted_file_is_not_given_its_name(tmp_path):
    source = write_video(tmp_path / "in.mkv", real_frames(count=30))
    (tmp_path / "slow.yaml").write_text(
        "version: 1\nnodes:\n"
        "  a: {type: decode, url: in.mkv}\n"
        "  b: {type: filter, input: a, chain: 'realtime=speed=0.2', queue: {size: 1}}\n"
        "  c: {type: encode, input: b, url: out.mp4}\n"
    )
    process = subprocess.Popen(
        [*STREAMVR, "run", "slow.yaml"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    )
    while not (tmp_path / "out.partial.mp4").exists():
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert "the playable part is in" in process.communicate()[1]
    assert process.returncode == 1
    assert not (tmp_path / "out.mp4").exists()
    assert 0 < len(pictures(tmp_path / "out.partial.mp4")) < len(pictures(source))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk(tmp_path):
    source = write_video(tmp_path / "in.y4m", add_noise(real_frames(count=30), 20))
    os.symlink("/dev/full", tmp_path / "full.mkv")
    with pytest.raises(NodeError, match="can't be written: no space left on device"):
        transcode(source, tmp_path / "full.mkv")
    done = run_cli(
        "run", "transcode", "-i", source, "-o", tmp_path / "out.mkv",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )  # fmt: skip
    assert done.returncode == 1 and done.stderr.count("error:") == 1 and "Traceback" not in done.stderr
    assert not (tmp_path / "out.mkv").exists()


def test_one_bad_packet_is_counted_and_the_job_goes_on(tmp_path):
    with av.open(str(make(tmp_path / "a.mkv", codec="mjpeg", pixel_format="yuvj420p"))) as source:
        with av.open(str(tmp_path / "bad.mkv"), "w") as target:
            track = target.add_stream_from_template(source.streams[0])
            for index, packet in enumerate(list(source.demux())[:-1]):
                if index in (3, 6):
                    packet.update(bytes(packet.size))
                packet.stream = track
                target.mux(packet)
    report = Graph.load("transcode", input=tmp_path / "bad.mkv", output=tmp_path / "out.mp4").run()
    assert report.nodes["decode"].counts["bad_packets"] == 2
    assert len(report.nodes["decode"].notices) == 1
    assert [round(p.time * 25) for p in pictures(tmp_path / "out.mp4")] == [0, 1, 2, 4, 5, 7, 8, 9]


@pytest.mark.parametrize("name", ["in.mkv", "in.ts", "in.264", "in.y4m"])
def test_a_truncated_file_gives_what_it_holds(tmp_path, name):
    data = write_video(tmp_path / name, real_frames(count=30), lossless=name != "in.mkv").read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 2 // 3])
    report = Graph.load("restore", input=tmp_path / name, output=tmp_path / "out.mp4").run()
    assert 10 < len(pictures(tmp_path / "out.mp4")) < 30
    if name == "in.mkv":
        assert "truncated" in report.nodes["decode"].notices[-1]


def test_a_stream_that_starts_between_key_frames(tmp_path):
    data = write_video(
        tmp_path / "a.ts", real_frames(count=30), options={"g": 10, "bf": 0, "sc_threshold": 0}
    )
    whole = read_video(data)
    (tmp_path / "in.ts").write_bytes(data.read_bytes()[188 * 60 :])
    result = list(Graph.load("conceal", input=tmp_path / "in.ts").frames("conceal"))
    assert len(result) >= 20
    assert all((a.luma == b.luma).all() for a, b in zip(result[-20:], whole[-20:], strict=True))


@pytest.mark.parametrize(
    "name", ["a b", "12:30:00", "http:x", "100%d", "50% ünï 日本語", "-rf", "[a]#?*", "\udcff"]
)
def test_awkward_file_names(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    make(tmp_path / "made.mp4").rename(f"{name}.MP4")
    transcode(f"{name}.MP4", f"{name} out.MKV")
    assert len(read_video(f"{name} out.MKV")) == 10
    assert len(list(tmp_path.iterdir())) == 2


def test_a_picture_whose_name_looks_like_a_pattern(tmp_path):
    write_video(tmp_path / "a.png", real_frames(count=1)).rename(tmp_path / "100%d.png")
    assert len(read_video(tmp_path / "100%d.png")) == 1


def test_frames_that_all_have_one_timestamp_are_shown_at_the_nominal_rate(tmp_path):
    data, start = bytearray(make(tmp_path / "in.ivf", codec="libvpx").read_bytes()), 32
    while start < len(data):  # each frame's header is its size, then its timestamp
        data[start + 4 : start + 12] = bytes(8)
        start += 12 + int.from_bytes(data[start : start + 4], "little")
    (tmp_path / "in.ivf").write_bytes(data)
    transcode(tmp_path / "in.ivf", tmp_path / "out.mkv")
    assert [each.time for each in pictures(tmp_path / "out.mkv")] == pytest.approx(
        [n / 25 for n in range(10)]
    )
