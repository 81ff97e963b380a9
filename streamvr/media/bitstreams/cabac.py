"""HEVC's arithmetic encoder (ITU-T H.265, 9.3), for slices whose quantiser is 26."""

# The standard's table of the less probable symbol's range: four values for each state.
_RANGES = bytes.fromhex(
    "80b0d0f0 80a7c5e3 809ebbd8 7b96b2cd 748ea9c3 6f87a0b9 698098af 647a90a6 5f74899e 5a6e8296 55687b8e"
    "51637587 4d5e6f80 4959697a 45556474 42505f6e 3e4c5a68 3b485663 3845515e 35414d59 333e4955 303b4550"
    "2e38424c 2b353f48 29323b45 27303841 252d363e 232b333b 21293038 20272e35 1e252b32 1d232930 1b21272d"
    "1a1f252b 181e2329 171c2127 161b2025 151a1e23 14181d21 13171b1f 12161a1e 1115191c 1014171b 0f131619"
    "0e121518 0e111417 0d101316 0c0f1215 0c0e1114 0b0e1013 0b0d0f12 0a0c0f11 0a0c0e10 090b0d0f 090b0c0e"
    "080a0c0e 08090b0d 07090b0c 07090a0c 07080a0b 0608090b 0607090a 06070809"
)
# The state that follows each one after its less probable symbol.
_AFTER_SURPRISE = bytes.fromhex(
    "000001020204040506070809090b0b0c0d0d0f0f101012121313151516161718"
    "18191a1a1b1b1c1d1d1e1e1e1f202021212122222323232424242525252626"
)
_QUANTISER = 26


class Encoder:
    """Contexts are named by a pair: any label, and the standard's initial value."""

    def __init__(self) -> None:
        self._low, self._range, self._shifts = 0, 510, 0  # `low` keeps every bit, so carries need no care
        self._contexts: dict[tuple[str, int], tuple[int, bool]] = {}

    def decision(self, context: tuple[str, int], value: bool) -> None:
        state, likely = self._contexts.get(context) or _initial(context[1])
        small = _RANGES[4 * state + (self._range >> 6 & 3)]
        self._range -= small
        if value == likely:
            self._contexts[context] = min(state + 1, 62), likely
        else:
            self._low, self._range = self._low + self._range, small
            self._contexts[context] = _AFTER_SURPRISE[state], likely ^ (state == 0)
        self._normalise()

    def bypass(self, bits: str) -> None:
        self._low = (self._low << len(bits)) + self._range * int(bits, 2)
        self._shifts += len(bits)

    def go_on(self) -> None:
        self._range -= 2
        self._normalise()

    def finish(self) -> str:
        """The slice's data, up to the stop bit."""
        return format(self._low + self._range - 2 >> 1, f"0{self._shifts + 8}b")

    def _normalise(self) -> None:
        if self._range < 256:
            shift = 9 - self._range.bit_length()
            self._low, self._range, self._shifts = (
                self._low << shift,
                self._range << shift,
                self._shifts + shift,
            )


def _initial(value: int) -> tuple[int, bool]:
    slope, offset = (value >> 4) * 5 - 45, ((value & 15) << 3) - 16
    state = min(max((slope * _QUANTISER >> 4) + offset, 1), 126)
    return (state - 64, True) if state > 63 else (63 - state, False)
