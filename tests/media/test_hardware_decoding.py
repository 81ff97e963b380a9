"""No device is at hand, so FFmpeg's own decoder stands in for one that works."""

import av
import pytest

from streamvr import Graph
from streamvr.media.input import hardware
from tests.media.files import make
from tests.support import read_video, real_frames, same_pixels, write_video


def decoded(path, device):
    return list(Graph().add("in", "decode", url=path, hwaccel=device).frames("in"))


@pytest.mark.parametrize("device", ["nosuch", "drm", "cuda:99"])
def test_a_device_that_cant_be_used_gives_way_with_one_notice(tmp_path, caplog, device):
    path = make(tmp_path / "a.mp4")
    assert same_pixels(decoded(path, device), read_video(path))
    assert len(caplog.messages) == 1 and f"in software, not with `hwaccel: {device}`" in caplog.text


def test_a_codec_on_a_device_keeps_what_the_container_states(tmp_path, monkeypatch, caplog):
    class Codec:
        """As FFmpeg's, where a device opens but then refuses the stream."""

        is_hwaccel = True

        def __init__(self, name, mode, hwaccel):
            vars(self)["real"] = av.codec.CodecContext.create(name, mode)

        def __getattr__(self, name):
            return getattr(self.real, name)

        def __setattr__(self, name, value):
            setattr(self.real, name, value)

    turned = [frame.replace(rotation=90) for frame in real_frames(count=8)]
    path = write_video(tmp_path / "a.mp4", turned)
    expected = read_video(path)
    monkeypatch.setattr(hardware, "hwdevices_available", lambda: ["cuda"])
    monkeypatch.setattr(hardware, "HWAccel", lambda *_: None)
    monkeypatch.setattr(av, "CodecContext", type("Factory", (), {"create": Codec}))
    frames = decoded(path, "cuda")
    assert same_pixels(frames, expected)
    assert [(frame.time, frame.rotation) for frame in frames] == [(frame.time, 90) for frame in expected]
    assert len(caplog.messages) == 1 and "does not take this stream" in caplog.text
