import av
import numpy as np
import pytest

from streamvr.media.bitstreams import quant_tables
from streamvr.media.input.side_data import SideData
from tests.support import real_frames, write_video


def properties(path, wanted=("quantisers",)):
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        side_data, found = SideData(stream.codec_context, frozenset(wanted)), []
        for packet in container.demux(stream):
            side_data.see(packet)
            found += [side_data.properties(picture) for picture in packet.decode()]
    return found


def coded(tmp_path, **options):
    return write_video(tmp_path / "in.mkv", real_frames(count=8, size=(100, 70)), **options)


@pytest.mark.parametrize(
    ("options", "step"),
    [
        ({"codec": "mpeg2video", "crf": 16, "options": {"bf": "2"}}, 32),
        ({"codec": "mpeg4", "crf": 10}, 20),
        ({"codec": "mjpeg", "crf": 12}, 24),
        ({"codec": "h264", "options": {"x264-params": "qp=34:ipratio=1:pbratio=1"}}, 32),
        (
            {
                "codec": "h264",
                "pixel_format": "yuv420p10le",
                "options": {"x264-params": "qp=46:ipratio=1:pbratio=1"},
            },
            32,
        ),
        (
            {
                "codec": "hevc",
                "options": {"x265-params": "qp=40:ipratio=1:pbratio=1:weightb=1:log-level=none"},
            },
            64,
        ),
    ],
)
def test_every_picture_has_the_encoders_step(options, step, tmp_path):
    found = [each["quantisers"].steps for each in properties(coded(tmp_path, **options))]
    np.testing.assert_allclose(found, np.full((8, 5, 7), step), rtol=1e-5)


def test_matrices_come_from_the_sequence_header(tmp_path):
    path = coded(tmp_path, codec="mpeg2video", crf=8, options={"bf": "0"})
    intra, predicted, *_ = (each["quantisers"].matrix for each in properties(path))
    assert intra[7, 7] == 83 / 16 and predicted is None

    bits = "1" * 62 + "01" + "".join(f"{16 + place:08b}" for place in range(64))  # an inter matrix of its own
    stated = quant_tables.reader("mpeg2video", b"")(memoryview(b"\0\0\1\xb3" + int(bits, 2).to_bytes(72)))
    assert (stated.inter_matrix[:2, :3] * 16 - 16).tolist() == [[0, 1, 5], [2, 4, 7]]


def test_only_what_is_wanted_is_read(tmp_path):
    path = coded(tmp_path, codec="h264", crf=20)
    assert properties(path, ()) == [{}] * 8
    later = properties(path, ("motion_vectors",))[1]
    assert list(later) == ["motion_vectors"]
    assert later["motion_vectors"]["dst_x"].max() > 80
    assert later["motion_vectors"].flags.owndata  # a view would keep the picture alive


@pytest.mark.parametrize("codec", ["mjpeg", "mpeg2video", "hevc"])
def test_damaged_headers_raise_nothing(codec, tmp_path):
    random = np.random.default_rng(0)
    with av.open(str(coded(tmp_path, codec=codec, crf=20))) as container:
        stream = container.streams.video[0]
        read = quant_tables.reader(
            stream.codec_context.codec.canonical_name, stream.codec_context.extradata or b""
        )
        packets = [bytes(packet) for packet in container.demux(stream) if packet.size]
    for packet in packets * 40:
        damaged = np.frombuffer(packet, np.uint8)[: random.integers(1, 300)].copy()
        damaged[random.integers(len(damaged), size=2)] = random.integers(256, size=2)
        stated = read(memoryview(damaged.tobytes()))
        assert stated is None or stated.step is None or 0 <= stated.step < 2**16
