"""Searching for the quality at which an encode meets a goal."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamvr.trial.encoding import USUAL_SPREAD, Quality
from streamvr.trial.scoring import SEEN_MOVING, Score

_MOST_TRIALS = 5
_NEAR = 0.6  # quantiser steps that are not worth another trial
_STEPS_PER_DB, _STEPS_PER_HALVING = 1.5, 6.5
_MOVING_MARGIN_DB = 0.3
_COARSEST = Quality(51, 51)
_HOPELESS = 1.6  # times the loss that is allowed


@dataclass(frozen=True)
class Try:
    quality: Quality
    score: Score
    size: float  # of the whole video, against the input's


@dataclass(frozen=True)
class Goal:
    first: Quality
    most_size: float
    most_loss: float  # as a share of the error that restoring removes
    enough_loss: float  # the same, below which no more bytes are spent
    least_moving_db: float = 0  # against the input
    coarsest: Quality = _COARSEST  # since the samples may have missed a visitor
    smallest: bool = False  # bytes that are not needed are saved, not spent

    def is_met(self, tried: Try) -> bool:
        score = tried.score
        # To be better than the input, all blur counts: it adds to what the camera's own encoder dropped.
        lost = score.lost if self.smallest else score.blurred + score.lost_elsewhere
        kept = lost <= self.most_loss * score.removed
        moves = score.moving_db >= self.least_moving_db + _MOVING_MARGIN_DB / 2
        return kept and moves and tried.size <= self.most_size


def tuned(goal: Goal, attempt: Callable[[Quality], Try]) -> Try | None:
    """None if the goal can't be met."""
    tries = [attempt(goal.first)]
    while len(tries) < _MOST_TRIALS and not _is_hopeless(goal, last := tries[-1]):
        quality = _next(goal, tries)
        change = max(abs(quality.still - last.quality.still), abs(quality.moving - last.quality.moving))
        if change < (_NEAR if goal.smallest else _NEAR / 2) and goal.is_met(last):
            break
        tries.append(attempt(quality))
        if tries[-1].quality == last.quality:  # at the end of the encoder's range
            break
    met = [each for each in tries if goal.is_met(each)]
    return min(met, key=lambda each: each.size) if met and goal.smallest else met[-1] if met else None


def _next(goal: Goal, tries: list[Try]) -> Quality:
    quality, score = tries[-1].quality, tries[-1].score
    lost = score.lost if goal.smallest else score.blurred
    room_db = 10 * math.log10(max(goal.enough_loss * score.removed, 1e-6) / max(lost, 1e-6))
    step = room_db * _STEPS_PER_DB
    moving = goal.coarsest.moving
    if goal.least_moving_db and score.moving_share > SEEN_MOVING:
        room_db = score.moving_db - goal.least_moving_db - _MOVING_MARGIN_DB
        moving = min(moving, quality.moving + room_db * _STEPS_PER_DB)
    if goal.smallest:
        return Quality(min(quality.still + max(step, -10), goal.coarsest.still), moving)
    # A large gain can spare a quarter of the bytes.
    aim = goal.most_size * np.interp(score.gain_db, (2.2, 3.2), (0.985, 0.74))
    step = max(step, _steps_per_halving(tries) * math.log2(tries[-1].size / aim))
    still = quality.still + np.clip(step, -10, 10)
    return Quality(still, min(moving, still + USUAL_SPREAD))


def _steps_per_halving(tries: list[Try]) -> float:
    if len(tries) < 2:
        return _STEPS_PER_HALVING
    before, last = tries[-2:]
    halvings = math.log2(before.size / last.size) or 1e-9
    return float(np.clip((last.quality.still - before.quality.still) / halvings, 4, 20))


def _is_hopeless(goal: Goal, tried: Try) -> bool:
    """Even in all the bytes that are allowed, it would lose far too much."""
    lost = tried.score.lost * tried.size / goal.most_size
    return lost > _HOPELESS * goal.most_loss * tried.score.removed and tried.size > goal.most_size / 3
