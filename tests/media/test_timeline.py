from fractions import Fraction

import pytest

from streamvr.media.input.timeline import Timeline

STEP = Fraction(1, 25)


@pytest.mark.parametrize("jump", [-5000, -3, 3600, Fraction(2**32, 90000)])
@pytest.mark.parametrize("sound_lag", [-3, 0, 3])
def test_a_jump_is_closed_and_sound_stays_in_step(jump, sound_lag):
    timeline = Timeline(live=True)
    timeline.begin(None, may_jump=True)
    video, sound = {}, {}

    def stamp(index):
        return 10_000 + index * STEP + (jump if index >= 20 else 0)

    for index in range(40):
        video[index] = timeline.place(0, stamp(index), STEP, video=True)
        sound[index + sound_lag] = timeline.place(1, stamp(index + sound_lag), STEP, video=False)
    assert list(video.values()) == [index * STEP for index in range(40)]
    assert all(sound[index] == video[index] for index in range(5, 35))


def test_repeated_and_missing_stamps_still_advance():
    timeline = Timeline(live=False)
    timeline.begin(Fraction(0), may_jump=False)
    times = [timeline.place(0, stamp, STEP, video=True) for stamp in (0, STEP, STEP, 0, None, 100)]
    assert times == sorted(set(times)) and times[-1] == 100


def test_a_new_connection_follows_on():
    timeline = Timeline(live=True)
    for expected in (0, STEP):
        timeline.begin(None, may_jump=True)
        assert timeline.place(0, Fraction(777), STEP, video=True) == expected
