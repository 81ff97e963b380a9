"""The parts of MPEG-2's headers that tell pictures apart and put them in order (ITU-T H.262, 6.2)."""

from typing import NamedTuple

from streamvr.media.bitstreams.bits import Reader, fixed, to_bytes

PICTURE, LAST_SLICE, SEQUENCE, EXTENSION, GROUP = 0x00, 0xAF, 0xB3, 0xB5, 0xB8
INTRA, P, B = 1, 2, 3
ORDER_BITS = 10
TALLEST = 2800  # rows; beyond this, a slice's start code no longer tells where it is

_SEQUENCE_EXTENSION, _PICTURE_CODING = 1, 8
_WHOLE_FRAME = 3


class Header(NamedTuple):
    order: int  # from the start of the group, in display order
    kind: int  # INTRA, P or B


def is_slice(unit: bytes) -> bool:
    return PICTURE < unit[0] <= LAST_SLICE


def read_picture(unit: bytes) -> Header:
    bits = Reader(unit[1:3], escaped=False)
    return Header(bits.fixed(ORDER_BITS), bits.fixed(3))


def extends_sequence(unit: bytes) -> bool:
    return unit[0] == EXTENSION and len(unit) > 1 and unit[1] >> 4 == _SEQUENCE_EXTENSION


def has_low_delay(extension: bytes) -> bool:
    """Whether a sequence has no B pictures."""
    return extension[6:7] >= b"\x80"


def stand_in(order: int) -> list[bytes]:
    """The units of an intra frame that holds a place, and has only its first block."""
    picture = fixed(order, ORDER_BITS) + fixed(INTRA, 3) + "1" * 16 + "0"
    coding = fixed(_PICTURE_CODING, 4) + "1" * 16 + "00" + fixed(_WHOLE_FRAME, 2) + "0100000110"
    block = fixed(1, 5) + "0" + "11" + "10010" * 4 + "0010" * 2
    return [
        bytes([code]) + to_bytes(bits) for code, bits in [(PICTURE, picture), (EXTENSION, coding), (1, block)]
    ]
