"""`restore`'s flags, called in this process."""

import logging
import os
import shlex
import signal
import time
from datetime import datetime
from fractions import Fraction

import pytest
from typer.testing import CliRunner

from streamvr.cli.main import app
from streamvr.cli.restoring import Flags
from streamvr.errors import MediaError, StreamvrError, UsageError
from streamvr.graph.report import Report
from tests.media.files import clicks, make
from tests.support import psnr, read_video, run_cli, same_pixels

PLAIN = ("--strength", "0", "--preset", "live", "--set", "encode.lossless=true")


@pytest.fixture
def restore(monkeypatch, tmp_path):
    """Gives what the command said."""

    def restore(*arguments):
        done = CliRunner().invoke(app, ["restore", *map(str, arguments)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    monkeypatch.chdir(tmp_path)
    for name in ("handlers", "propagate", "level"):  # the command sets these
        monkeypatch.setattr(log := logging.getLogger("streamvr"), name, getattr(log, name))
    before = signal.getsignal(signal.SIGTERM)
    yield restore
    signal.signal(signal.SIGTERM, before)


@pytest.fixture
def porch(tmp_path):
    """A camera's folder, in Central European time. Gives the function that records two seconds."""

    def record(name, **traits):
        (tmp_path / "porch").mkdir(exist_ok=True)
        return read_video(make(tmp_path / "porch" / name, 50, **{"options": {"g": "25"}} | traits))

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield record
    time.tzset()


@pytest.mark.parametrize(
    ("typed", "seconds"), [("90", 90), (".5", 0.5), ("1:30", 90), ("90:00", 5400), ("1:02:03.5", 3723.5)]
)
def test_times(typed, seconds):
    assert Flags(duration=typed).duration_s == seconds


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *(
            ({"duration": typed}, "give seconds")
            for typed in ("", "-1", "nan", "1:75", "1:5", "1:99:00", "2m")
        ),
        ({"duration": "0:00"}, "a millisecond or more"),
        ({"start": "2026-03-14 02:14"}, "only a camera's folder"),
        ({"codec": "copy", "strength": 0}, "can't go with --strength"),
        ({"shrink": True, "enhance": True}, "can't go with --enhance"),
        ({"shrink": True, "crf": 20}, "can't go with --crf"),
        ({"shrink": True, "settings": ["decode.realtime=true"]}, "--shrink is for files"),
    ],
)
def test_wrong_flags(flags, message):
    with pytest.raises(UsageError, match=message):
        Flags(**flags).graph("in.mp4", "out.mp4")


def test_a_part_keeps_the_date_and_is_measured_against_that_part(restore):
    whole = read_video(make("in.y4m", 50, codec="rawvideo"))
    os.utime("in.y4m", (1e9, 1e9))
    said = restore("in.y4m", "out.y4m", "--start", "0:01", "--duration", "0.4", *PLAIN)
    assert same_pixels(read_video("out.y4m"), whole[25:35])
    assert "46.1 kB in" in said and os.path.getmtime("out.y4m") == 1e9


def test_an_interrupted_long_file_is_told_a_batch_that_works(restore, monkeypatch):
    make("my film.mp4", times=[Fraction(second) for second in range(90)], options={"g": "10"})
    os.utime("my film.mp4", (1e9, 1e9))
    monkeypatch.setattr("streamvr.cli.restore.run_watched", lambda *_: Report("interrupted", 1, 0, {}, []))
    flags = ["--crf", "30", "--strength", "0", "--preset", "live"]
    said = CliRunner().invoke(app, ["restore", "my film.mp4", "out.mkv", *flags]).output
    done = run_cli(*shlex.split(said.partition("run it in parts: streamvr")[2]))
    assert done.returncode == 0 and "split into" in done.stderr
    assert len(read_video("my film-restored.mkv")) == 90 and os.path.getmtime("my film-restored.mkv") == 1e9


def test_the_preview_shows_what_is_written(restore):
    whole = read_video(make("in.mkv", 50))
    job = ("--start", "1", "--duration", "0.4", "--crf", "40", "--preset", "live")
    restore("in.mkv", "out.mkv", *job)
    restore("in.mkv", "both.mkv", *job, "--compare", "side-by-side")
    left, right = ([f.with_planes([f.luma[:, x : x + 56]]) for f in read_video("both.mkv")] for x in (4, 68))
    before, after = (
        [f.with_planes([f.luma[:, 4:60]]) for f in v] for v in (whole[25:35], read_video("out.mkv"))
    )
    assert min(psnr(left, before), psnr(right, after)) > psnr(right, before) + 8
    assert sorted(os.listdir()) == ["both.mkv", "in.mkv", "out.mkv"]


def test_a_clip_crosses_encoders_and_a_gap(restore, porch):
    sound = [("aac", 8000)]
    first = porch("20260314-021400+0100.mp4", sound=sound, options={"profile": "baseline"})
    second = porch("20260314-021402+0100.mp4", sound=sound, options={"bf": "3", "crf": "30"})
    third = porch("20260314-021410+0100.mp4", sound=sound)
    said = restore("porch", "clip.mkv", "--start", "2026-03-14 02:14:00.4", "--duration", "0:11", *PLAIN)
    assert same_pixels(read_video("clip.mkv"), first[10:] + second + third[:35])
    assert clicks("clip.mkv") == pytest.approx([0.6, 2.6, 4.6], abs=0.02)
    assert "from 2026-03-14 02:14:04 to 2026-03-14 02:14:10" in said
    assert os.path.getmtime("clip.mkv") == pytest.approx(datetime(2026, 3, 14, 2, 14).timestamp(), abs=1)
    assert sorted(os.listdir()) == ["clip.mkv", "porch"]

    with pytest.raises(MediaError, match="holds 2026-03-14 02:14:00 to 2026-03-14 02:14:12, with a gap"):
        restore("porch", "none.mkv", "--start", "2026-03-14 02:14:05", "--duration", "2")
    with pytest.raises(UsageError, match="never overwritten"):
        restore("porch", "porch/20260314-021410+0100.mp4", "--overwrite")


def test_the_hour_that_repeats_is_not_guessed_at(restore, porch):
    porch("20261025-023000+0200.mp4")
    later = porch("20261025-023000+0100.mp4", options={"crf": "35"})
    for start, message in [
        ("2026-10-25 02:30", r"02:30:00\+02:00' or"),
        ("2026-03-29 02:30", "went forward"),
    ]:
        with pytest.raises(StreamvrError, match=message):
            restore("porch", "clip.mkv", "--start", start)
    restore("porch", "clip.mkv", "--start", "2026-10-25 02:30+01:00", *PLAIN)
    assert same_pixels(read_video("clip.mkv"), later)
