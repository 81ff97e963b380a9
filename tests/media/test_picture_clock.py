"""A camera's pictures are held to the time at which they arrive."""

import random
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import pytest

from streamvr.media.input.clocks import PictureClock, SoundClock

TICK = 1 / 90_000


def corrected(stamp=lambda time: time, arrive=lambda time: time, *, taken=None, reordered=False):
    """When each picture was taken, its timestamp afterwards, and whether that was changed."""
    clock, chance, arrived = PictureClock(TICK), random.Random(0), 0
    taken = np.arange(0, 60, 1 / 20) if taken is None else np.array(taken)
    order = list(range(len(taken)))
    if reordered:
        order[1:-1:2], order[2::2] = order[2::2], order[1:-1:2]
    found, changed = np.zeros(len(taken)), False
    for index, whole_at in zip(order, taken[1:], strict=False):  # it is whole when the next begins
        packet = av.Packet(1)
        packet.pts = given = 5000 + round(stamp(taken[index]) / TICK)
        probed_at = 0.5
        arrived = max(arrived, probed_at, arrive(whole_at) + chance.expovariate(50))
        clock.correct(packet, 1000 + arrived)
        found[index], changed = (packet.pts - 5000) * TICK, changed or packet.pts != given
    assert changed == clock.is_wrong
    return taken[:-2], found[:-2], changed


@pytest.mark.parametrize("speed", [0, 1 / 90, 0.3, 0.72, 0.92, 1.08, 1.39, 2, 3])
@pytest.mark.parametrize("reordered", [False, True])
def test_a_clock_that_runs_at_another_speed_is_set_right(speed, reordered):
    taken, found, _ = corrected(lambda time: speed * time, reordered=reordered and speed > 0)
    assert abs(found - taken)[taken > 30].max() < (0.2 if speed else 0.6)
    steps = np.diff(found)[taken[1:] > 2]
    assert not speed or (steps.min() > 0 and abs(steps[-200:] * 20 - 1).max() < 0.05)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda time: min(time, 20) + 0.4 * max(time - 20, 0),  # it counts frames, and slows down at dusk
        lambda time: min(time, 20) + 0.01 * time + max(time - 23, 0),  # it stalls
        lambda time: 0.98 * time,
    ],
)
def test_a_clock_that_goes_wrong_later_is_set_right(stamp):
    taken, found, _ = corrected(stamp)
    assert abs(found - taken)[taken > 40].max() < 0.5
    assert all(earlier < later for earlier, later in pairwise(found))


def test_a_jump_is_left_for_the_timeline_to_close():
    taken, found, _ = corrected(lambda time: 0.72 * time + 500 * (time > 30))
    assert abs(found - 500 * (taken > 30) - taken)[taken > 20].max() < 0.2


@pytest.mark.parametrize(
    "quirk",
    [
        {},
        {"reordered": True},
        {"stamp": lambda time: time - 100 * (time > 20) + 900 * (time > 40)},
        {"arrive": lambda time: time - time % 4 + 4},  # in fragments
        {"arrive": lambda time: 24 if 20 < time < 24 else time},
        {"arrive": lambda time: np.interp(time, [0, 20, 22, 30, 60], [0, 20, 24.5, 30, 60])},  # congested
        {"arrive": lambda time: max(time / 4, time - 8)},  # the server begins with its backlog
        {"taken": [*np.arange(0, 20, 1 / 25), *range(20, 90, 2)]},
        {"taken": [*range(0, 30, 2), *np.arange(30, 60, 1 / 25)]},
        {"taken": np.arange(0, 7200, 0.5), "stamp": lambda time: time * 1.0002},  # an ordinary crystal
    ],
)
def test_a_true_clock_is_left_alone(quirk):
    assert not corrected(**quirk)[2]


@pytest.mark.parametrize("speed", [0.4, 0.72, 0.95, 1.05, 1.39])
def test_true_sound_is_not_cut_to_fit_a_wrong_clock(speed):
    pictures, sound = PictureClock(TICK), SoundClock()
    for taken in np.arange(0, 40, 1 / 20):
        packet = av.Packet(1)
        packet.pts = round(speed * taken / TICK)
        pictures.correct(packet, max(taken, 0.5 / speed))
        assert not sound.has_drifted(Fraction(taken), Fraction(packet.pts, 90_000), pictures.lag_s)
