import csv
import json

import cv2
import numpy as np
import pytest
from typer.testing import CliRunner

from streamvr.cli.main import app
from streamvr.errors import StreamvrError, UsageError
from streamvr.metrics.niqe import niqe
from tests.support import real_frames, run_cli, shared, write_video


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    path = tmp_path_factory.mktemp("analyze") / "coded.mkv"
    return write_video(path, real_frames(count=10), codec="mpeg2video", crf=20)


def analyze(*arguments):
    """In this process, so that the meters are loaded once."""
    return CliRunner().invoke(app, ["analyze", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def keep_the_log_handlers(monkeypatch):
    monkeypatch.setattr("streamvr.cli.terminal.show_messages", lambda: None)


def test_it_prints_each_figure_and_a_recommendation(video):
    text = analyze(video)
    assert all(
        word in text for word in ("noise", "blocking", "mosquito", "lost blocks", "NIQE", "`streamvr restore")
    )


def test_the_json_holds_the_means_of_the_rows(video, tmp_path):
    means = json.loads(
        analyze(video, "--json", "--csv", tmp_path / "rows.csv", "--plot", tmp_path / "plot.png")
    )
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert [float(row["time_s"]) for row in rows] == pytest.approx(np.arange(10) / 25)
    for name in ("sigma", "blockiness", "mosquito", "cepstrum", "lost_blocks", "niqe"):
        assert means[name] == pytest.approx(np.mean([float(row[name]) for row in rows]), abs=1e-3)
    heat_map = cv2.imread(str(tmp_path / "plot.png"))[200:600, 800:1300].astype(int)
    assert (heat_map[..., 2] - heat_map[..., 1]).mean() > 10


def test_seconds_limits_a_file(video):
    assert len(analyze(video, "--csv", "-", "--seconds", 0.2).splitlines()) == 1 + 5


def test_a_pipe_is_read_once(video):
    done = run_cli("analyze", "-", "--json", input=video.read_bytes(), text=False)
    assert (done.returncode, done.stderr, json.loads(done.stdout)["frames"]) == (0, b"", 10)


def test_a_grey_pictures_samples_are_taken_as_they_are(tmp_path):
    grey = cv2.equalizeHist(real_frames(count=1)[0].luma)
    cv2.imwrite(str(tmp_path / "grey.png"), grey)
    assert json.loads(analyze(tmp_path / "grey.png", "--json"))["niqe"] == pytest.approx(niqe(grey))


def test_a_colour_picture_gets_the_published_score():
    text = analyze(
        shared("niqe/baboon.png"), "--json", "--niqe-model", shared("niqe/live_modelparameters.mat")
    )
    assert json.loads(text)["niqe"] == pytest.approx(5.7296, abs=0.01)


def test_a_picture_too_small_for_niqe_says_so(tmp_path):
    cv2.imwrite(str(tmp_path / "small.png"), real_frames(count=1)[0].luma[:40, :40])
    assert json.loads(analyze(tmp_path / "small.png", "--json"))["niqe"] is None
    assert "96x96" in analyze(tmp_path / "small.png")


def test_files_are_replaced_only_on_request_and_the_input_never(video, tmp_path):
    rows, before = tmp_path / "rows.csv", video.read_bytes()
    rows.write_text("mine")
    with pytest.raises(UsageError, match="--overwrite"):
        analyze(video, "--csv", rows)
    with pytest.raises(UsageError, match="never overwritten"):
        analyze(video, "--csv", video, "--overwrite")
    assert (rows.read_text(), video.read_bytes()) == ("mine", before)
    analyze(video, "--csv", rows, "--overwrite")
    assert rows.read_text().startswith("frame,time_s,")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--plot", "plot.pdf"], "must end in .png"),
        (["--seconds", "0"], "above 0"),
        (["--seconds", "nan"], "above 0"),
        (["--json", "--csv", "-"], "both write"),
        (["--niqe-model", "absent.mat"], "No such file"),
        (["--set", "decode.colour=red"], "colour"),
    ],
)
def test_a_wrong_call_names_the_cause(video, options, cause):
    with pytest.raises(UsageError, match=cause):
        analyze(video, *options)


@pytest.mark.parametrize("options", [[], ["--all"]])
def test_an_unreadable_input_is_a_failure(tmp_path, options):
    (tmp_path / "text.mkv").write_text("not a video")
    with pytest.raises(StreamvrError, match=r"text\.mkv"):
        analyze(tmp_path / "text.mkv", *options)
