"""RTP over UDP on the loopback address, through a relay that drops packets."""

import random
import socket
import struct
import threading
import time

import av
import numpy as np

from streamvr import Graph
from tests.support import psnr

_LOOPBACK = "127.0.0.1"
_NAMES = {"h264": "H264", "hevc": "H265", "mpeg4": "MP4V-ES"}


class _Capture(list):
    def write(self, datagram):
        self.append(bytes(datagram))
        return len(datagram)


def datagrams(path, size=1200):
    """What FFmpeg's RTP sender makes of an MPEG-TS file, and the codec's name."""
    sent = _Capture()
    with av.open(str(path)) as source:
        video = source.streams.video[0]
        options = {"packetsize": str(size), "rtpflags": "skip_rtcp", "payload_type": "96", "seq": "0"}
        with av.open(sent, "w", format="rtp", container_options=options) as target:
            stream = target.add_stream_from_template(video)
            for packet in (each for each in source.demux(video) if each.size):
                packet.stream = stream
                target.mux(packet)
        return list(sent), video.codec_context.name


def surviving(sent, share, seed):
    """The first picture and the last two are spared, so that every run covers the same time."""
    chance, stamps = random.Random(seed), list(dict.fromkeys(each[4:8] for each in sent))
    return [each for each in sent if each[4:8] in (stamps[0], *stamps[-2:]) or chance.random() >= share]


def receive(folder, sent, codec, conceal):
    """The frames that a graph makes of these datagrams."""
    port = _free_ports()
    description = folder / "stream.sdp"
    description.write_text(
        f"v=0\no=- 0 0 IN IP4 {_LOOPBACK}\ns=-\nc=IN IP4 {_LOOPBACK}\nt=0 0\n"
        f"m=video {port} RTP/AVP 96\na=rtpmap:96 {_NAMES[codec]}/90000\na=fmtp:96 packetization-mode=1\n"
    )
    # Not live, so that a busy machine drops no frame.
    settings = {"live": False, "timeout_s": 30, "options": {"localaddr": _LOOPBACK}}
    graph = Graph().add("decode", "decode", url=str(description), **settings)
    if conceal:
        graph.add("conceal", "conceal", input="decode")
    relay = threading.Thread(target=_relay, args=(sent, port), daemon=True)
    relay.start()
    frames = list(graph.frames("conceal" if conceal else "decode"))
    relay.join()
    return frames


def _free_ports():
    """RTP takes one port, and its control protocol the next."""
    while True:
        with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
            first.bind((_LOOPBACK, 0))
            port = first.getsockname()[1]
            try:
                second.bind((_LOOPBACK, port + 1))
            except (OSError, OverflowError):
                continue
            return port


def _relay(sent, port):
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind((_LOOPBACK, 0))
        link.connect((_LOOPBACK, port))
        _wait_for_receiver(link)
        for datagram in sent:
            link.send(datagram)
            time.sleep(0.002)
        time.sleep(0.5)  # the receiver waits a while for each lost packet
        link.send(struct.pack(">BBH", 0x81, 203, 1) + sent[0][8:12] + bytes(4))  # goodbye


def _wait_for_receiver(link):
    link.settimeout(0.1)
    for _ in range(3000):
        try:
            link.send(b"\0")
            link.recv(1)
        except ConnectionRefusedError:
            time.sleep(0.02)
        except TimeoutError:
            return


def scores(frames, intact):
    """Luma PSNR at each of the intact frames' times, capped at 60. A missing frame repeats the one before."""
    by_number = {round((frame.time - frames[0].time) * intact[0].rate): frame for frame in frames}
    shown, found = frames[0], []
    for number, truth in enumerate(intact):
        shown = by_number.get(number, shown)
        found.append(min(psnr([shown], [truth]), 60))
    return np.array(found)
