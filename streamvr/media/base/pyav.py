"""The work-arounds for PyAV, the differences between its versions 18 and 19, and its errors in plain words.

Each work-around has a test that fails when it is no longer needed, in tests/media/test_pyav.py.
"""

import atexit
import contextlib
import ctypes
import gc
import io
import itertools
import threading
import time
import warnings
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
import av.filter
from av.dictionary import Dictionary
from av.packet import PacketSideData, packet_sidedata_type_from_literal
from av.sidedata.sidedata import SideDataContainer

from streamvr.errors import MediaError

IS_18 = av.__version__.startswith("18.")

# PyAV 18 refuses a file whose tags are not UTF-8 unless told otherwise; 19 has no such argument.
LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if IS_18 else {}

# Which demuxer gets the options is known only once it is open, so some go unused. PyAV 19 warns of each.
warnings.filterwarnings("ignore", message=".* did not use these options", module=r"streamvr\.media\.")

_USUAL_SOUND_FRAME = 1024  # samples
_COLLECTION_GAP_S = 20  # one holds up every thread for several hundredths of a second
_collected_at = time.monotonic()


def fraction(value: Any) -> Fraction | None:
    """PyAV 18 gives a Fraction or None, and 19 an AVRational that is false when unset."""
    return Fraction(value.numerator, value.denominator) if value else None


def reason(error: BaseException) -> str:
    """Without the address that PyAV quotes, which may hold a password."""
    if isinstance(error, av.error.ExitError):
        return "no answer in time"
    text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:]


@contextlib.contextmanager
def writing(name: str) -> Iterator[None]:
    """Gives the block's errors as a `MediaError` that names the output."""
    try:
        yield
    except (av.FFmpegError, OSError) as error:
        raise MediaError(f"{name} can't be written: {reason(error)}") from None


# Pictures


def free_used_filters() -> None:
    """PyAV's filter graphs are reference cycles, and keep their threads until a rare full collection."""
    global _collected_at
    if time.monotonic() > _collected_at + _COLLECTION_GAP_S:
        _collected_at = time.monotonic()
        gc.collect()


def side_data_of(picture: av.VideoFrame) -> dict[str, Any]:
    """By name. `picture.side_data` would tie the picture into a reference cycle."""
    found = {item.type.name: item for item in SideDataContainer(picture).values()}  # type: ignore[call-arg]
    if "ICC_PROFILE" in found and IS_18:
        # It frees the profile's name, which the picture frees too. So that wrapper must never die.
        for part in gc.get_referents(found["ICC_PROFILE"]):
            if isinstance(part, Dictionary) and len(part):
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(part))
    return found


def is_top_field_first(picture: av.VideoFrame) -> bool:
    """PyAV does not show which field is first, and containers often don't say, but a filter can see it."""
    graph = av.filter.Graph()
    graph.threads = 1
    source = f"video_size={picture.width}x{picture.height}:pix_fmt={picture.format.name}:time_base=1/1"
    links = (
        graph.add("buffer", source),
        graph.add("select", "eq(interlace_type,TOPFIRST)"),
        graph.add("buffersink"),
    )
    graph.link_nodes(*links).configure()
    graph.push(picture)
    try:
        graph.pull()
    except av.error.BlockingIOError:
        return False
    return True


class Writable:
    """Presents a read-only array as writable: the DLPack that PyAV speaks has no read-only flag."""

    def __init__(self, plane: Any) -> None:
        self._keep_alive = plane
        self.__array_interface__ = plane.__array_interface__ | {"data": (plane.ctypes.data, False)}


# Packets


def copy_of(packet: av.Packet, data: bytes | None = None, *, extradata: bytes | None = None) -> av.Packet:
    """Muxing and decoding change a packet, so each output takes its own. It may hold other `data`.

    `extradata` is the stream's header from this packet on, in place of any that it states; b"" for none.
    """
    data = bytes(packet) if data is None else data
    copy = av.Packet(len(data))  # this has the padding that FFmpeg reads into
    copy.update(data)
    copy.pts, copy.dts, copy.duration = packet.pts, packet.dts, packet.duration
    copy.is_keyframe = packet.is_keyframe
    if packet.time_base:
        copy.time_base = packet.time_base
    for side_data in packet.iter_sidedata():
        if extradata is None or side_data.data_type != "new_extradata":
            copy.set_sidedata(side_data)
    if extradata:
        header: Any = PacketSideData(packet_sidedata_type_from_literal("new_extradata"), len(extradata))  # type: ignore[call-arg]
        header.update(extradata)
        copy.set_sidedata(header)
    return copy


# Streams. PyAV has no type for codec parameters, so a stream in a container without a file stands for them.


def holder() -> Any:
    """A container that holds no file. Closing it frees its streams."""
    return av.open("unused", "w", format="null")


def detached(stream: Any) -> Any:
    """A copy of a stream's parameters, which outlives its container."""
    return holder().add_stream_from_template(stream, opaque=True)


def settled(stream: Any) -> Any:
    """PyAV takes what was set on a codec into its stream's parameters only as it writes a header."""
    stream.container.start_encoding()
    return stream


def header_of(stream: Any, muxer: str, **options: str) -> bytes:
    """What PyAV does not show of a stream, it still writes into a container's header."""
    file = io.BytesIO()
    with av.open(file, "w", muxer, container_options=options) as output:
        output.add_stream_from_template(stream, opaque=True)
        output.start_encoding()
    return file.getvalue()


def limit_padding(sound: Any) -> None:
    """Under PyAV 19 this counts all that an edit list cuts, but only one packet of that is carried."""
    if not IS_18:
        sound.initial_padding = min(sound.initial_padding, sound.frame_size or _USUAL_SOUND_FRAME)


# Ending a call that waits inside FFmpeg, from another thread.
#
# PyAV's timeouts work by a callback that asks Python for the time, ten times a second. A callback that comes
# while the interpreter is being torn down is a segmentation fault, so no such call may outlive it. PyAV has
# no way to cancel one, but a clock that leaps ahead makes it time out.

_EXIT_WAIT_S = 3.0  # only a name look-up takes this long to come back
_leaps = itertools.count(1e12, 1e9)
_calls: dict[int, threading.Event] = {}  # by thread
_exiting = threading.Event()


@contextlib.contextmanager
def interruptible(cancelled: threading.Event) -> Iterator[None]:
    """Calls in the block that have a timeout meet it once `cancelled` is set, or the interpreter exits."""
    _calls[threading.get_ident()] = cancelled
    try:
        if _exiting.is_set():
            raise MediaError("the program is ending")
        yield
    finally:
        del _calls[threading.get_ident()]


class _Clock:
    def monotonic(self) -> float:
        cancelled = _calls.get(threading.get_ident())
        return next(_leaps) if cancelled and (cancelled.is_set() or _exiting.is_set()) else time.monotonic()

    def __getattr__(self, name: str) -> object:
        return getattr(time, name)


@atexit.register
def _end_calls() -> None:
    _exiting.set()
    deadline = time.monotonic() + _EXIT_WAIT_S
    while _calls and time.monotonic() < deadline:
        time.sleep(0.01)


vars(av.container.core)["time"] = _Clock()
