"""Where a held video's key frames belong. Each costs as much as minutes of an idle scene."""

from fractions import Fraction

_ACTIVE = 0.005  # the share of the blocks that keep changing; a burnt-in clock has fewer
_SMOOTHING = 4  # frames
_CALM_S, _SHORTEST_GOP_S = 5, 10


class KeyFrames:
    """One comes where activity begins after a calm, so that seeking to an event is quick."""

    def __init__(self, start: Fraction, longest_gop_s: float) -> None:
        self._longest_gop_s = longest_gop_s
        self._key_at = self._active_at = float(start)
        self._activity = 0.0

    def is_due(self, time: Fraction, span: Fraction, changed_share: float) -> bool:
        now = float(time)
        self._activity += (min(changed_share, 2 * _ACTIVE) - self._activity) / _SMOOTHING
        begins = False
        if self._activity > _ACTIVE:
            begins, self._active_at = now - self._active_at >= _CALM_S, now
        gop_s = now - self._key_at
        if due := gop_s + float(span) / 2 >= self._longest_gop_s or (begins and gop_s >= _SHORTEST_GOP_S):
            self._key_at = now
        return due
