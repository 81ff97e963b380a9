"""Sound comes through whole, or a notice says what is lost."""

import random
import re
from fractions import Fraction

import av
import pytest

from streamvr.media.output.sound.format import SoundFormat, format_of
from tests.media.files import clicks, make, pictures, transcode
from tests.media.sounds import blocks, heard_s, pitches, programme


def converted(tmp_path, data, suffix, **settings):
    (tmp_path / "in").write_bytes(data)
    return tmp_path / f"out.{suffix}", " | ".join(
        transcode(tmp_path / "in", tmp_path / f"out.{suffix}", **settings)
    )


def damaged(share):
    def edit(packets):
        chance = random.Random(1)
        for packet in packets[2:] if share < 1 else packets:
            if chance.random() < share:
                packet.update(chance.randbytes(packet.size))
        return packets

    return edit


@pytest.mark.parametrize("suffix", ["mkv", "nut"])
def test_packets_shorter_than_the_containers_tick_are_all_kept(tmp_path, suffix):
    def cut(packets):
        for whole in packets:
            for at in range(0, whole.size, 40):
                part = av.Packet(bytes(whole)[at : at + 40])
                part.stream, part.time_base = whole.stream, whole.time_base
                part.pts = part.dts = whole.pts + at // 2
                yield part

    target, said = converted(tmp_path, programme("pcm_s16le", "mono", edit=cut), suffix)
    assert (sum(block.samples for block in blocks(target)), said) == (48000, "")


@pytest.mark.parametrize(
    ("first", "second", "suffix"),
    [
        (("aac", "stereo"), ("aac", "5.1"), "mp4"),
        (("aac", "5.1"), ("aac", "stereo"), "mkv"),
        (("aac", "stereo"), ("aac", "mono", 22050), "mp4"),
        (("aac", "stereo"), ("aac", "mono", 22050), "webm"),
        (("mp2", "stereo"), ("ac3", "5.1"), "mp4"),
        (("ac3", "stereo"), ("aac", "stereo"), "mkv"),
        (("aac", "stereo"), ("mp2", "stereo"), "ts"),
    ],
)
def test_sound_that_changes_its_format_goes_on(tmp_path, first, second, suffix):
    data = programme(*first, format="mpegts", start=1) + programme(*second, format="mpegts", start=2)
    target, said = converted(tmp_path, data, suffix)
    assert heard_s(target) == pytest.approx(2, abs=0.15)
    assert "lost" not in said and "converted" in said


def test_a_transport_stream_keeps_a_change_of_channels(tmp_path):
    data = b"".join(programme("aac", each, format="mpegts", start=n) for n, each in ((1, "mono"), (2, "5.1")))
    target, said = converted(tmp_path, data, "ts")
    assert ({block.layout.nb_channels for block in blocks(target)}, said) == ({1, 6}, "")


def test_eight_channels_go_into_a_transport_stream(tmp_path):
    target, _ = converted(tmp_path, programme("pcm_s16le", "7.1"), "ts")
    assert heard_s(target) == pytest.approx(1, abs=0.1) and blocks(target)[0].layout.nb_channels >= 6


def test_sound_that_begins_after_the_probing_is_kept(tmp_path):
    data = programme(format="mpegts", seconds=12, edit=lambda packets: packets[-47:])
    target, _ = converted(tmp_path, data, "mp4")
    assert heard_s(target) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("layout", "suffix", "channels", "word"),
    [
        ("hexadecagonal", "mp4", 2, "16 channels of sound are mixed down"),
        ("10 channels", "webm", 2, "10 channels of sound are mixed down"),
        ("4.0", "webm", 5, "4 channels of sound are spread"),
        ("quad", "webm", 4, "converted"),
        ("7.1", "m2ts", 6, "8 channels of sound are mixed down"),
    ],
)
def test_every_channel_is_heard(tmp_path, layout, suffix, channels, word):
    target, said = converted(tmp_path, programme("pcm_s16le", layout, format="mov"), suffix)
    bass = [3] if layout == "7.1" else []  # its channel holds no such pitch
    assert pitches(target) == [n for n in range(av.AudioLayout(layout).nb_channels) if n not in bass]
    assert blocks(target)[0].layout.nb_channels == channels and word in said


@pytest.mark.parametrize("settings", [{}, {"format": "mpegts"}])
def test_blu_rays_dialect_gets_sound_that_it_can_declare(tmp_path, settings):
    target, _ = converted(tmp_path, programme(), "m2ts", **settings)
    with av.open(str(target)) as result:
        assert result.streams.audio[0].codec_context.name == "ac3"
    assert heard_s(target) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("codec", "share"), [("mp2", 1), ("mp2", 0.3), ("ac3", 0.3), ("eac3", 0.3)])
def test_damaged_sound_is_counted_and_never_ends_the_picture(tmp_path, codec, share):
    target, said = converted(tmp_path, programme(codec, edit=damaged(share)), "mp4")
    lost, given = map(
        int, re.search(rf"sound track 1 \({codec}\) has lost (\d+) of (\d+) packets", said).groups()
    )
    assert lost / given == pytest.approx(share, abs=0.2)
    assert heard_s(target) >= 0.8 - share and len(pictures(target)) == 10


def test_converted_sound_stays_in_step_across_a_gap(tmp_path):
    data = programme("mp2", seconds=2, edit=lambda packets: packets[:20] + packets[45:])
    target, _ = converted(tmp_path, data, "mp4")
    assert sum(block.samples for block in blocks(target)) == pytest.approx(2 * 48000, abs=2400)


def test_segments_wait_for_sound_that_is_stored_late(tmp_path):
    source = make(tmp_path / "in.nut", 100, sound=[("pcm_s16le", 8000)], options={"bf": "0"})
    late = {"max_interleave_delta": "1", "avoid_negative_ts": "disabled"}
    with av.open(str(source)) as given, av.open(str(tmp_path / "late.nut"), "w", options=late) as stored:
        copies = [stored.add_stream_from_template(stream) for stream in given.streams]
        packets = [packet for packet in given.demux() if packet.size]
        for packet in sorted(packets, key=lambda each: float(each.pts * each.time_base) + each.stream_index):
            packet.stream = copies[packet.stream_index]
            stored.mux(packet)
    assert transcode(tmp_path / "late.nut", tmp_path / "parts" / "%H%M%S.mkv", segment_s=1.2) == []
    assert sum(block.samples for part in tmp_path.glob("parts/*") for block in blocks(part)) == 4 * 8000


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "webm"])
def test_what_an_edit_list_cuts_stays_cut(tmp_path, suffix):
    times = [Fraction(index - 40, 25) for index in range(100)]

    def sound(output, _):
        with av.open(str(make(tmp_path / "whole.mp4", 100, sound=[("aac", 48000)]))) as whole:
            track = output.add_stream_from_template(whole.streams.audio[0])
            for packet in [packet for packet in whole.demux(audio=0) if packet.size]:
                packet.pts = packet.dts = packet.pts - 76800
                packet.stream = track
                yield packet

    target = tmp_path / f"out.{suffix}"
    transcode(make(tmp_path / "in.mp4", times=times, setup=sound), target)
    assert clicks(target) == pytest.approx([0.4, 1.4], abs=0.01) and pictures(target)[0].time < 0.05


@pytest.mark.parametrize("config", ["1190", "11b0", "1408"])
def test_an_adts_header_states_what_it_was_made_from(config):
    format = SoundFormat("aac", bytes.fromhex(config), adts=True)
    assert format_of(av.Packet(format.framed(bytes(300))), SoundFormat("mp2")) == format


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "flv"])
def test_a_broadcasts_aac_is_copied_into_a_live_recording(tmp_path, suffix):
    target, said = converted(tmp_path, programme(format="mpegts"), suffix, decode__realtime=True)
    assert (pitches(target), said) == ([0, 1], "")


def test_samples_that_an_encoder_refuses_never_end_the_picture(tmp_path):
    def spoil(packets):
        packets[20].update(b"\xff" * packets[20].size)  # not numbers
        return packets

    target, said = converted(tmp_path, programme("pcm_f32le", edit=spoil), "mp4")
    assert "can't be converted" in said and heard_s(target) > 0.85 and len(pictures(target)) == 10
