"""Each work-around in `pyav.py` is still needed. When one of these fails, its work-around can go."""

import gc
import io
import subprocess
import sys
import threading
import time
import zlib

import av
import cv2
import numpy as np
import pytest

from streamvr.media.base import pyav
from tests.live.servers import silent_server
from tests.media.files import make, picture


def test_only_pyav_18_must_be_told_to_take_tags_that_are_not_utf8(tmp_path):
    path = make(tmp_path / "in.mkv", 1, setup=lambda output, _: output.metadata.update(title="~~~~"))
    data = path.read_bytes().replace(b"~~~~", b"\xff" * 4)
    av.open(io.BytesIO(data), **pyav.LENIENT_TAGS).close()
    if pyav.LENIENT_TAGS:
        with pytest.raises(UnicodeDecodeError):
            av.open(io.BytesIO(data))


def test_filter_graphs_and_side_data_are_reference_cycles():
    def count(kind):
        return sum(type(each) is kind for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        graphs, pictures = count(av.filter.Graph), count(av.VideoFrame)
        av.filter.Graph().add("null")
        assert count(av.filter.Graph) == graphs + 1
        pyav.side_data_of(av.VideoFrame(16, 16))
        assert count(av.VideoFrame) == pictures
        assert not av.VideoFrame(16, 16).side_data and count(av.VideoFrame) == pictures + 1
    finally:
        gc.enable()


def test_a_picture_does_not_show_its_field_order():
    assert not [name for name in dir(picture(0)) if "field" in name or name == "flags"]


def test_dlpack_refuses_a_read_only_plane():
    plane = np.zeros((16, 16), np.uint8)
    plane.setflags(write=False)
    av.VideoFrame.from_dlpack((np.asarray(pyav.Writable(plane)),), format="gray")
    with pytest.raises(BufferError):
        av.VideoFrame.from_dlpack((plane,), format="gray")


def test_what_is_set_on_a_codec_reaches_a_copy_only_once_it_is_settled():
    stream = pyav.holder().add_stream("mpeg4", rate=25)
    stream.codec_context.width = 32
    assert pyav.detached(stream).codec_context.width != 32
    assert pyav.detached(pyav.settled(stream)).codec_context.width == 32


def test_only_pyav_19_shows_the_padding_of_sound():
    assert hasattr(av.CodecContext.create("aac", "r"), "initial_padding") != pyav.IS_18


def test_a_call_that_waits_ends_when_it_is_cancelled_and_pyav_has_no_way_of_its_own():
    assert not [name for name in dir(av.container.InputContainer) if "cancel" in name or "interrupt" in name]
    cancelled, began = threading.Event(), time.monotonic()
    cancelled.set()
    with silent_server() as port, pyav.interruptible(cancelled), pytest.raises(av.error.ExitError):
        av.open(f"tcp://127.0.0.1:{port}", timeout=100)
    assert time.monotonic() - began < 90


def test_only_pyav_18_frees_the_name_of_an_icc_profile_twice(tmp_path):
    png, chunk = (
        cv2.imencode(".png", np.zeros((8, 8), np.uint8))[1].tobytes(),
        b"iCCPname\0\0" + zlib.compress(bytes(200)),
    )
    profile = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    (tmp_path / "in.png").write_bytes(png[:33] + profile + png[33:])
    script = """if True:
        import av, gc, sys
        for _ in range(50):
            list(next(av.open(sys.argv[1]).decode()).side_data), gc.collect()
    """
    crashes = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "in.png"], capture_output=True
    ).returncode
    assert bool(crashes) == pyav.IS_18
