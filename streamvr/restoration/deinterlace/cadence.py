"""Finding from the pixels which moment each field shows: progressive, interlaced, or 3:2 pulldown.

Two neighbouring frames have two top and two bottom fields, and so four ways to pair them. Fields of one
moment are alike, and the others differ more the further apart they are. Each way to scan a video predicts a
pattern in these four distances, and Viterbi's algorithm finds the sequence of scans that fits them best.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from streamvr.frame import Frame

Scan = Literal["progressive", "top", "bottom", "pulldown"]

# A triangle over 15 rows. It puts both fields on one grid, where fine detail does not look like combing.
_TAPS = (8 - np.abs(np.arange(16, dtype=np.float32) - 7)) / 32
_SAMPLES = 20_000  # about so many of each field are compared
_MOVED = 5.0  # 8-bit levels
_FEW = 20  # so many moved samples are half of a full piece of evidence
_CLEAR = 0.3  # distances that spread over less than this share of the largest are weaker evidence
_COMBED = (0.15, 0.3)  # fields of one moment are nearer than this, as a share of the largest distance
_DOUBT = 0.6  # the share of its evidence that a state loses if they are not
_REPEATED = (0.4, 0.7)  # a repeated field changes less than the other, by this share
_SWITCH = 2.0  # what a change of scan must gain; a frame that fits well gives 1
_FLAG = 0.5  # the head start of the scan that the first frame states
_UNPROVEN = 1.4  # how far pulldown starts behind, so that one odd field does not make a cycle
_SURE = 0.8  # the lead over every other scan that settles the question


class State(NamedTuple):
    """What one frame holds. The moments are those of its first and second field, and of the next frame's."""

    scan: Scan
    first: int  # the parity of the earlier field: 0 is top
    moments: tuple[int, int, int, int]
    phase: int = 0  # its place among the five frames of a pulldown cycle


_FILM = (0, 0, 1, 1, 1, 2, 2, 3, 3, 3, 4, 4)  # the picture that each field shows
STATES = [
    State("progressive", 0, (0, 0, 1, 1)),
    State("top", 0, (0, 1, 2, 3)),
    State("bottom", 1, (0, 1, 2, 3)),
    *(
        State("pulldown", first, (_FILM[i], _FILM[i + 1], _FILM[i + 2], _FILM[i + 3]), i // 2)
        for first in (0, 1)
        for i in range(0, 10, 2)
    ),
]


def _gaps(state: State) -> np.ndarray:
    """How far each of the two top fields is from each of the two bottom ones."""
    moments = np.reshape(state.moments, (2, 2))
    return np.abs(moments[:, state.first, None] - moments[:, 1 - state.first]).ravel()


def _on_repeat(state: State, parity: int) -> float:
    """The evidence if the next frame changes all but its field of this parity."""
    own, other = (state.moments[each ^ state.first :: 2] for each in (parity, 1 - parity))
    if own[0] == own[1]:
        return 1.5
    if other[0] == other[1] or own == other:
        return -0.5 if state.scan == "progressive" else -1
    return 0  # as where a cartoon holds a drawing


def _follows(state: State, before: State) -> bool:
    return state[:2] == before[:2] and (state.scan != "pulldown" or state.phase == (before.phase + 1) % 5)


_GAPS = np.array([_gaps(state) for state in STATES])
_PATTERNS = _GAPS**0.7 - (_GAPS**0.7).mean(axis=1, keepdims=True)  # a distance grows more slowly than time
_PATTERNS /= np.linalg.norm(_PATTERNS, axis=1, keepdims=True)
_REPEATS = np.array([[_on_repeat(state, parity) for state in STATES] for parity in (0, 1)])
_ARE_FILM = np.array([state.scan == "pulldown" for state in STATES], float)
_COSTS = np.array([[0 if _follows(state, before) else _SWITCH for before in STATES] for state in STATES])


class Cadence:
    """Follows a stream. It can still revise its view of the last `memory` frames."""

    def __init__(self, memory: int = 2) -> None:
        self._scores = np.zeros(len(STATES))
        self._paths = np.tile(np.arange(len(STATES))[:, None], memory)
        self._last: _Thumbnails | None = None
        self._moving, self._settled = 0.0, False

    def push(self, frame: Frame) -> None:
        before, self._last = self._last, _thumbnails(frame)
        if before is None:
            stated = np.array([state.scan == frame.field_order for state in STATES])
            self._scores = _FLAG * stated - _UNPROVEN * _ARE_FILM
            return
        if before.fields.shape == self._last.fields.shape and not frame.discontinuity:
            evidence, moving = _evidence(before, self._last, self._moving)
            self._scores += evidence
            self._moving = max(moving, 0.9 * self._moving)  # a cartoon holds each drawing for a while
        ways = self._scores - _COSTS
        self._scores = ways.max(axis=1) - self._scores.max()
        self._paths = np.c_[self._paths[ways.argmax(axis=1), 1:], np.arange(len(STATES))]
        rivals = [state.scan != self.state().scan for state in STATES]
        self._settled |= self._scores[rivals].max() < -_SURE

    def state(self, back: int = 0) -> State:
        """That of the frame so many before the last one."""
        return STATES[self._paths[self._scores.argmax(), -1 - back]]

    @property
    def scan(self) -> Scan | None:
        """None until enough has moved to tell."""
        return self.state().scan if self._settled else None


def scan_of(frames: Iterable[Frame]) -> Scan | None:
    """How these consecutive frames are scanned, or None if too little moves in them to tell."""
    cadence = Cadence()
    for frame in frames:
        cadence.push(frame)
    return cadence.scan


def is_combed(frame: Frame, before: Frame, after: Frame) -> bool:
    """Whether its fields differ about as much as they do from the nearer of its neighbours."""
    thumbnails = [_thumbnails(each) for each in (frame, before, after)]
    moved = _moved(*thumbnails[1:])
    own, *others = (each.fields.compress(moved, axis=1) for each in thumbnails)
    change = min(np.abs(own - other[::-1]).max(axis=0).sum() for other in others)
    return bool(moved.sum() > _FEW and np.abs(own[0] - own[1]).sum() > 0.7 * change + moved.sum())


class _Thumbnails(NamedTuple):
    """In 8-bit levels."""

    fields: np.ndarray  # the samples of the top one, and of the bottom one
    aliasing: np.ndarray  # how far a sharp edge among a sample's rows may set the two apart


def _thumbnails(frame: Frame) -> _Thumbnails:
    bands, level = frame.height // len(_TAPS), 1 << frame.depth - 8
    luma = frame.luma[: bands * len(_TAPS), :: max(bands * frame.width // _SAMPLES, 1)]
    rows = luma.reshape(bands, len(_TAPS) // 2, 2, luma.shape[1]).astype(np.float32)
    fields = np.einsum("bkfx,kf->fbx", rows, _TAPS.reshape(-1, 2) / level)
    return _Thumbnails(fields.reshape(2, -1), np.ptp(rows, axis=1).min(axis=1).ravel() / (8 * level))


def _moved(before: _Thumbnails, after: _Thumbnails) -> np.ndarray:
    change = np.abs(after.fields - before.fields).max(axis=0)
    return change > np.maximum(before.aliasing + after.aliasing, _MOVED)


def _evidence(before: _Thumbnails, after: _Thumbnails, was_moving: float) -> tuple[np.ndarray, float]:
    """How well each state explains two frames, and how surely both fields move in them, from 0 to 1.

    Noise makes all distances alike, and so speaks for no state.
    """
    moved = _moved(before, after)
    if not (count := np.count_nonzero(moved)):
        return np.zeros(len(STATES)), 0.0
    tops, bottoms = np.stack([before.fields, after.fields], axis=1).compress(moved, axis=2)
    distances = np.abs(tops[:, None] - bottoms).mean(axis=2, dtype=float).ravel()
    centred, largest = distances - distances.mean(), max(distances.max(), 1.0)
    fit = np.maximum(_PATTERNS @ centred / max(float(np.linalg.norm(centred)), _CLEAR * largest), 0) ** 2
    # Where motion is uneven, the pattern of interlacing resembles others. But no two fields are alike then.
    noise = _MOVED / 2 + 2 * np.median(np.abs(after.fields[0, ::7] - after.fields[1, ::7]))
    combing = np.interp((distances - noise) / largest, _COMBED, (0, _DOUBT))
    fit *= 1 - (combing * (_GAPS == 0)).max(axis=1)
    # A repeated field is the surest sign of pulldown, since no fine detail sets it apart from itself.
    top, bottom = (np.abs(each[1] - each[0]).mean() for each in (tops, bottoms))
    repeated = np.interp(abs(bottom - top) / max(top, bottom), _REPEATED, (0, 1))
    # But a dropout in a still scene changes one field alone too, so it counts only if both moved lately.
    cycle = was_moving * _REPEATS[int(bottom < top)]
    weight = count / (count + _FEW)
    return weight * (fit + repeated * (cycle - fit)), float(weight * (1 - repeated))
