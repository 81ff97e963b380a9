"""Small files with chosen traits, written and inspected with PyAV alone."""

from fractions import Fraction

import av
import numpy as np

from streamvr import Graph
from tests.support import real_frames


def picture(index, size=(64, 48), pixel_format="yuv420p"):
    planes = real_frames("carphone", 30)[index % 30].planes
    whole = av.VideoFrame.from_ndarray(
        np.concatenate([p.ravel() for p in planes]).reshape(-1, 176), "yuv420p"
    )
    return whole.reformat(*size, pixel_format)


def make(
    path, count=10, *, codec="libx264", size=(64, 48), pixel_format="yuv420p", times=None, sound=(),
    options=None, format=None, setup=None, **attributes,
):  # fmt: skip
    """`sound` lists (codec, rate); each track is silent but for a click at every whole second."""
    times = times or [Fraction(index, 25) for index in range(count)]
    tick = Fraction(1, 25 if codec in ("mpeg2video", "rawvideo") else 1000)
    with av.open(str(path), "w", format) as output:
        video = output.add_stream(codec, rate=25, options=options, time_base=tick)
        for name, value in {
            "width": size[0],
            "height": size[1],
            "pix_fmt": pixel_format,
            **attributes,
        }.items():
            setattr(video.codec_context, name, value)
        tracks = [output.add_stream(name, rate=rate, layout="mono") for name, rate in sound]
        for track, language in zip(tracks, ("eng", "jpn"), strict=False):
            track.metadata["language"] = language
        packets = list(setup(output, video) or ()) if setup else []
        for index, time in enumerate(times):
            frame = picture(index, size, pixel_format)
            frame.pts, frame.time_base = round(time / tick), tick
            packets += video.encode(frame)
        packets += video.encode()
        for track, (_, rate) in zip(tracks, sound, strict=True):
            samples = np.zeros((1, round((times[-1] + Fraction(1, 25)) * rate)), np.int16)
            samples[0, rate::rate] = 30000
            for start in range(0, samples.size, 1024):
                block = av.AudioFrame.from_ndarray(samples[:, start : start + 1024], "s16", "mono")
                block.sample_rate, block.pts, block.time_base = rate, start, Fraction(1, rate)
                packets += track.encode(block)
            packets += track.encode()
        output.mux(sorted(packets, key=lambda packet: float((packet.dts or 0) * packet.time_base)))
    return path


def transcode(source, target, **settings):
    """The notices that it gave."""
    settings = {
        key.replace("__", ".") if "__" in key else f"encode.{key}": value for key, value in settings.items()
    }
    report = Graph.load("transcode", input=source, output=target, settings=settings).run()
    return [notice for node in report.nodes.values() for notice in node.notices]


def pictures(path, stream=0):
    with av.open(str(path)) as source:
        return list(source.decode(video=stream))


def streams(path):
    with av.open(str(path)) as source:
        return [
            (each.type, each.codec_context and each.codec_context.codec.canonical_name)
            for each in source.streams
        ]


def clicks(path, track=0):
    """The times of the clicks, counted from the first picture."""
    with av.open(str(path), container_options={"fflags": "-genpts"}) as source:
        start = float(next(source.decode(video=0)).best_effort_timestamp * source.streams.video[0].time_base)
    found = []
    with av.open(str(path)) as source:
        for block in source.decode(audio=track):
            samples = np.abs(block.to_ndarray()[0].astype(float)) / (
                32768 if "s16" in block.format.name else 1
            )
            time = block.time + samples.argmax() / block.sample_rate - start
            if samples.max() > 0.2 and not (found and time - found[-1] < 0.5):
                found.append(time)
    return found
