"""The child process of `relay`: sends the packets from standard input to an address.

It reads one line of JSON, a small NUT file that describes the tracks, and then the packets. It prints
"sending" and "sent" around each step that waits for the server, and a word for the cause if it fails.
"""

import io
import json
import os
import sys
import threading
import time
from fractions import Fraction
from typing import Any, BinaryIO

import av

from streamvr.media.output.records import read_records, read_sized

_WHOLE_TS_PACKETS = 128 * 188
_RTP_CLOCK = 90_000


class _Rtp:
    """MPEG-TS in RTP, stamped as it is sent. FFmpeg's own pairing fails on sound that is behind a picture."""

    def __init__(self, url: str) -> None:
        self._output = av.open(url, "w", "rtp")
        self._stream = self._output.add_data_stream("mpegts")
        self._began, self._stamp = time.monotonic(), 0

    def write(self, data: bytes) -> int:
        self._stamp = max(self._stamp + 1, round((time.monotonic() - self._began) * _RTP_CLOCK))
        packet: Any = av.Packet(data)
        packet.stream, packet.time_base = self._stream, Fraction(1, _RTP_CLOCK)
        packet.pts = packet.dts = self._stamp
        self._output.mux(packet)
        return len(data)


def main() -> int:
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    try:
        _send(sys.stdin.buffer, **json.loads(sys.stdin.buffer.readline()))
    except (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError):
        print("refused")
    except av.error.ProtocolNotFoundError:
        print("no-protocol")
    except (av.FFmpegError, ValueError) as error:
        print("failed", (getattr(error, "strerror", None) or str(error)).lower())
    else:
        return 0
    return 1


def _send(pipe: BinaryIO, url: str, muxer: str, options: dict[str, str]) -> None:
    description = av.open(io.BytesIO(read_sized(pipe)), "r", "nut")
    if muxer == "rtp_mpegts":
        carrier: Any = _Rtp(url)
        target = av.open(carrier, "w", "mpegts", container_options=options, buffer_size=_WHOLE_TS_PACKETS)
    else:
        target = av.open(url, "w", muxer, container_options=options)
    target.metadata.update(description.metadata)
    streams = [target.add_stream_from_template(stream, opaque=True) for stream in description.streams]
    for given, stream in zip(description.streams, streams, strict=True):
        stream.id = int(given.metadata.get("pid", 0))
        stream.metadata.update(given.metadata)
    for packet, track in read_records(pipe):
        packet.stream = streams[track]
        print("sending", flush=True)
        target.mux(packet)
        print("sent", flush=True)
    target.close()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


if __name__ == "__main__":
    status = main()
    sys.stdout.flush()
    os._exit(status)  # a broken connection would be written to again while it is collected
