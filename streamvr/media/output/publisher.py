"""The child process of `relay`: remuxes NUT from standard input to an address.

It reads one line of JSON first. It prints an empty line for each packet sent, and the reason if it fails.
"""

import json
import os
import sys
import threading
import time

import av


def main() -> int:
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    with open(0, "rb", buffering=0) as pipe:
        order = json.loads(pipe.readline())
        try:
            _remux(order["url"], order["muxer"], order["transport"])
        except (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError):
            print("the server refused the user name or password")
        except (av.FFmpegError, ValueError) as error:
            print((getattr(error, "strerror", None) or str(error)).lower())
        else:
            return 0
    return 1


def _remux(url: str, muxer: str, transport: str) -> None:
    source = av.open("pipe:0", format="nut", container_options={"analyzeduration": "1", "fpsprobesize": "0"})
    options = {"max_interleave_delta": "100000", "flush_packets": "1", "rtsp_transport": transport}
    if url.startswith("udp"):
        options["pkt_size"] = "1316"  # seven whole MPEG-TS packets
    if muxer == "flv":
        options["flvflags"] = "no_duration_filesize"
    target = av.open(url, "w", muxer, container_options=options)
    target.metadata.update(source.metadata)
    streams = [target.add_stream_from_template(stream, opaque=True) for stream in source.streams]
    for given, stream in zip(source.streams, streams, strict=True):
        stream.id = int(given.metadata.get("pid", 0))
    for packet in source.demux():
        if packet.size:
            packet.stream = streams[packet.stream_index]
            target.mux(packet)
            print(flush=True)
    target.close()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


if __name__ == "__main__":
    status = main()
    sys.stdout.flush()
    os._exit(status)  # a broken connection would be written to again while it is collected
