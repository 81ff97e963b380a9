from fractions import Fraction
from itertools import pairwise

import av
import pytest

from streamvr import Context, Frame, Graph
from streamvr.nodes.deinterlace import Deinterlace
from streamvr.restoration.deinterlace.stream import OPENING
from tests.restoration.deinterlace.scans import deinterlace, interlaced, moving, pulled_down, timed
from tests.support import psnr, read_video, same_pixels, write_video


def test_each_field_becomes_a_frame_at_its_own_time():
    """H.264 that codes fields apart states a field's duration for each frame."""
    frames = interlaced(moving(), "bottom", field_order="top", duration=Fraction(1, 50), coded_bytes=10)
    results = deinterlace(frames)
    assert [frame.time for frame in results] == [Fraction(i, 50) for i in range(20)]
    assert {(f.rate, f.duration, f.field_order) for f in results} == {(50, Fraction(1, 50), "progressive")}
    assert sum(frame.coded_bytes for frame in results) == 100
    assert psnr(results, moving()) > 36


@pytest.mark.parametrize("order", ["top", "bottom"])
def test_pulldown_gives_the_films_frames_at_even_times(order):
    results = deinterlace(pulled_down(moving(), order))
    assert same_pixels(results, moving())
    assert [(frame.time, frame.rate) for frame in results] == [(Fraction(i, 20), 20) for i in range(20)]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("skipped", [1, 2, 3, 4])
def test_an_edit_in_the_cycle_leaves_no_combing(skipped, live):
    frames = pulled_down(moving(28))
    results = deinterlace(timed(frames[:17] + frames[17 + skipped :]), live)[4:]
    assert all(max(psnr([frame], [truth]) for truth in moving(28)) > 33 for frame in results)
    assert all(a.time < b.time for a, b in pairwise(results))


def test_progressive_video_passes_unchanged_and_loses_a_wrong_flag():
    frames = moving()
    assert deinterlace(frames) == frames
    flagged = timed(frames, field_order="top", pixels="decoded", original=object())
    for result, frame in zip(deinterlace(flagged), flagged, strict=True):
        assert vars(result) == vars(frame) | {"field_order": "progressive"}


def test_each_part_of_a_mixed_programme_gets_its_own_rate():
    results = deinterlace(timed(moving(12) + interlaced(moving(30)) + moving(12)))
    rates = [frame.rate for frame in results]
    assert rates[:11] == rates[-11:] == [25] * 11
    assert rates.count(50) in (28, 30, 32)
    assert all(a.time + a.span == b.time for a, b in pairwise(results))


def test_a_still_opening_takes_the_rate_of_what_follows():
    results = deinterlace(timed(moving(1) * 30 + interlaced(moving())))
    assert [frame.rate for frame in results] == [50] * 80


@pytest.mark.parametrize(("live", "delay"), [(True, 1), (False, OPENING)])
def test_the_delay_is_as_stated(live, delay):
    frames = iter(timed(moving(1) * 60, field_order="top"))
    next(Deinterlace().run(Context(live=live), frames))
    assert 59 - len(list(frames)) == Deinterlace().delay(live) == delay


def test_gaps_and_changes_of_size_are_not_bridged():
    frames = interlaced(moving())
    frames[5] = frames[5].replace(discontinuity=True)
    small = [Frame((frame.luma[:40, :50],), time=frame.time + 1) for frame in frames[:2]]
    parts = frames[:5], frames[5:], small
    results = deinterlace(frames + small, order="top")
    assert same_pixels(results, [frame for part in parts for frame in deinterlace(part, order="top")])
    assert [i for i, frame in enumerate(results) if frame.discontinuity] == [10]


@pytest.mark.parametrize("format", ["yuv411p", "yuv422p10le"])
def test_a_tape_becomes_a_progressive_file(format, tmp_path):
    frames = interlaced([Frame((frame.luma,) * 3) for frame in moving()], "bottom", field_order="bottom")
    tape = write_video(tmp_path / "tape.mkv", frames, codec="ffv1", pixel_format=format)
    graph = Graph().add("decode", "decode", url=tape).add("deinterlace", "deinterlace", input="decode")
    graph.add("encode", "encode", input="deinterlace", url=tmp_path / "out.mp4").run()
    assert [frame.field_order for frame in read_video(tmp_path / "out.mp4")] == ["progressive"] * 20
    with av.open(str(tmp_path / "out.mp4")) as file:
        assert (file.streams.video[0].average_rate, file.duration) == (50, 400_000)
