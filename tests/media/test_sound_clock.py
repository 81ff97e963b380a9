"""A camera's sound is held to its pictures."""

import heapq
import random
from collections import deque
from fractions import Fraction
from itertools import pairwise

import av
import pytest

from streamvr.media.base.programme import Programme, Track
from streamvr.media.input.auxiliary import AuxiliaryReader
from streamvr.media.input.timeline import Timeline
from streamvr.node import Context


def carried(pace=1, *, offset_s=0, interval=lambda time: Fraction(1, 25), burst_s=0, seconds=60):
    """When each packet of 20 ms was taken, and where it was placed; and how often the clock was set."""
    context, timeline, chance = (
        Context(live=True, bypass_out=[deque()]),
        Timeline(live=True),
        random.Random(0),
    )
    timeline.begin(None, may_jump=True)
    reader = AuxiliaryReader(
        Programme({0: Track(0, "audio", "pcm_alaw", None, {}, 0)}), timeline, context, -1e9, 1e9
    )
    frames, time = [], Fraction(0)
    while time < seconds:
        frames.append((float(time + interval(time)), "picture", time))  # it is whole when the next begins
        time += interval(time)
    taken = [index / 50 / pace for index in range(int(50 * seconds * pace))]
    delayed = (at - at % burst_s + burst_s if burst_s else at + chance.uniform(0, 0.015) for at in taken)
    for _, kind, which in heapq.merge(frames, ((at, "sound", n) for n, at in enumerate(delayed))):
        if kind == "picture":
            reader.follow(timeline.place(1, which, Fraction(1, 25), video=True))
        else:
            packet = av.Packet(1)
            packet.pts, packet.duration, packet.time_base = which + 50 * offset_s, 1, Fraction(1, 50)
            reader.carry(packet)
    items = list(context.bypass_out[0])[1:]
    return [(taken[i.packet.pts - 50 * offset_s], float(i.time)) for i in items], context.counts[
        "sound_resyncs"
    ]


@pytest.mark.parametrize(("pace", "offset_s"), [(0.94, 0), (1.06, 0), (0.995, 0), (1, 4), (1, -4)])
def test_a_stray_clock_is_set_right(pace, offset_s):
    placed, resyncs = carried(pace, offset_s=offset_s)
    assert resyncs and max(abs(taken - time) for taken, time in placed if taken > 10) < 0.35
    assert all(earlier[1] <= later[1] for earlier, later in pairwise(placed))
    assert len(placed) > 0.92 * 50 * 60


@pytest.mark.parametrize(
    "quirk",
    [
        {},
        {"burst_s": 0.7},
        {"interval": lambda time: Fraction(1, 25) if time < 20 else Fraction(1)},
        {"interval": lambda time: Fraction(1) if time < 20 else Fraction(1, 25)},
        {"interval": lambda time: Fraction(2) if time == 10 else Fraction(1, 25)},
    ],
)
def test_a_true_clock_is_left_alone(quirk):
    assert carried(**quirk)[1] == 0
