"""Quantisers that FFmpeg does not export, read from the headers of each packet."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamvr.media.bitstreams.hevc_quantiser import SliceQuantiser

_HEADER_BYTES = 4096
_ZIGZAG = sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8))
# fmt: off
_MPEG_INTRA = np.array([  # the default of ITU-T H.262, 6.3.11
    [ 8, 16, 19, 22, 26, 27, 29, 34],
    [16, 16, 22, 24, 27, 29, 34, 37],
    [19, 22, 26, 27, 29, 34, 34, 38],
    [22, 22, 26, 27, 29, 34, 37, 40],
    [22, 26, 27, 29, 32, 35, 40, 48],
    [26, 27, 29, 32, 35, 40, 48, 58],
    [26, 27, 29, 34, 38, 46, 56, 69],
    [27, 29, 35, 38, 46, 56, 69, 83],
], np.float32) / 16
# fmt: on


class Stated(NamedTuple):
    """What the headers say. The matrices are factors on the step."""

    step: float | None = None
    intra_matrix: np.ndarray | None = None
    inter_matrix: np.ndarray | None = None


def reader(codec: str, extradata: bytes) -> Callable[[memoryview], Stated | None] | None:
    """A function of a packet, which gives None where the packet says nothing new."""
    if codec == "hevc":
        return partial(_hevc, SliceQuantiser(extradata))
    return {"mjpeg": _jpeg, "mpeg1video": _mpeg, "mpeg2video": _mpeg}.get(codec)


def _hevc(slice_qp: SliceQuantiser, packet: memoryview) -> Stated | None:
    qp = slice_qp(bytes(packet))
    return None if qp is None else Stated(2 ** ((qp - 4) / 6))


def _jpeg(packet: memoryview) -> Stated | None:
    """Table 0, which is luma's. The step is the mean of its two lowest frequencies."""
    at = 2
    while at + 4 < len(packet) and packet[at] == 0xFF and packet[at + 1] != 0xDA:  # up to the scan
        end = min(at + 2 + int.from_bytes(packet[at + 2 : at + 4]), len(packet))
        table = at + 4
        while packet[at + 1] == 0xDB and table < end:
            width, number = 1 + (packet[table] >> 4 > 0), packet[table] & 15
            if number == 0 and table + 1 + 64 * width <= end:
                steps = _unzigzag(np.frombuffer(packet, f">u{width}", 64, table + 1))
                step = float(steps[0, 1] + steps[1, 0]) / 2
                return Stated(step, steps / step, steps / step)
            table += 1 + 64 * width
        at = end
    return None


def _mpeg(packet: memoryview) -> Stated | None:
    """The matrices of a sequence header."""
    _, found, header = bytes(packet[:_HEADER_BYTES]).partition(b"\0\0\1\xb3")
    if not found:
        return None
    bits = np.unpackbits(np.frombuffer(header[:137].ljust(137, b"\0"), np.uint8))[62:]
    matrices: list[np.ndarray | None] = [_MPEG_INTRA, None]
    for index in range(2):
        loaded, bits = bits[0], bits[1:]
        if loaded:
            matrices[index], bits = _unzigzag(np.packbits(bits[:512])) / 16, bits[512:]
    return Stated(None, *matrices)


def _unzigzag(values: np.ndarray) -> np.ndarray:
    matrix = np.empty(64, np.float32)
    matrix[_ZIGZAG] = np.maximum(values, 1)
    return matrix.reshape(8, 8)
