"""The faults of real cameras, laid over clean frames. Each kind of noise gives (faulty, truth)."""

import cv2
import numpy as np

from streamvr import Graph
from streamvr.frame import Colour
from streamvr.node import Context
from streamvr.nodes.deblock import Deblock
from tests.support import add_noise, write_video

BLACK = 16
CODINGS = {
    "MJPEG q16": {"codec": "mjpeg", "crf": 16},
    "MPEG-2 q16": {"codec": "mpeg2video", "crf": 16, "options": {"g": "15", "bf": "2"}},
    "MPEG-2 q16, intra only": {"codec": "mpeg2video", "crf": 16, "options": {"g": "1"}},
    "MPEG-4 q16": {"codec": "mpeg4", "crf": 16},
    "H.264 CRF 32": {"codec": "h264", "crf": 32, "preset": "medium"},
    "HEVC CRF 32": {"codec": "hevc", "crf": 32, "preset": "veryfast"},
}


def decoded(path):
    """The frames of a file with their quantisers, which a deblock node that does nothing asks for."""
    graph = Graph().add("decode", "decode", url=path).add("idle", "deblock", input="decode", strength=0)
    return list(graph.frames("idle"))


def compressed(frames, path, **coding):
    """Tagged as full range, so that JPEG keeps the levels."""
    tagged = [frame.replace(colour=Colour(full_range=True)) for frame in frames]
    return decoded(write_video(path, tagged, **coding))


def filtered(node, frames, live=False):
    """The node's frames, and its context."""
    context = Context(live=live)
    return list(node.run(context, iter(frames))), context


def deblocked(frames, **options):
    return filtered(Deblock(**options), frames)[0]


def _rounded(values, lowest=0):
    return np.rint(values).clip(lowest, 255).astype(np.uint8)


def _with_luma(frame, luma):
    return frame.with_planes([luma, *frame.planes[1:]])


def through_camera(frames, path, crf, sigma=8):
    options = {"codec": "h264", "crf": crf, "preset": "veryfast", "options": {"bf": "0", "g": "25"}}
    return decoded(write_video(path, add_noise(frames, sigma), **options)), frames


def shot_noise(frames):
    """The variance grows with the light."""
    random = np.random.default_rng(0)

    def noisy(luma):
        return _rounded(luma + random.normal(0, np.sqrt(4 + 0.8 * np.maximum(luma - float(BLACK), 0))))

    return [
        _with_luma(grainy, noisy(f.luma)) for f, grainy in zip(frames, add_noise(frames, 4), strict=True)
    ], frames


def _smooth_noise(plane, random, blur, sigma):
    noise = cv2.GaussianBlur(random.standard_normal(plane.shape), (0, 0), blur)
    return _rounded(plane + noise * (sigma / noise.std()))


def coarse_grain(frames):
    """As demosaicing leaves it."""
    random = np.random.default_rng(0)
    return [f.with_planes(_smooth_noise(plane, random, 0.7, 6) for plane in f.planes) for f in frames], frames


def chroma_blotches(frames):
    random = np.random.default_rng(0)
    return [
        f.with_planes([grainy.luma, *(_smooth_noise(plane, random, 1.5, 5) for plane in f.planes[1:])])
        for f, grainy in zip(frames, add_noise(frames, 4), strict=True)
    ], frames


def lingering_noise(frames, persistence=0.5):
    """As a camera's own recursive filter leaves it."""
    random, noisy = np.random.default_rng(0), []
    noise = [random.normal(0, 6, plane.shape) for plane in frames[0].planes]
    for frame in frames:
        noise = [random.normal(each * persistence, 6 * (1 - persistence**2) ** 0.5) for each in noise]
        noisy.append(frame.with_planes(_rounded(sum(pair)) for pair in zip(frame.planes, noise, strict=True)))
    return noisy, frames


def clipped_blacks(frames):
    """The darkest third of the picture is crushed, and takes its noise along."""
    random, floor = np.random.default_rng(0), np.percentile(frames[0].luma, 33)
    dark = [(frame.luma - floor) * 0.6 + BLACK for frame in frames]
    noisy = [_rounded(luma + random.normal(0, 8, luma.shape), BLACK) for luma in dark]
    truth = [_with_luma(frame, _rounded(luma, BLACK)) for frame, luma in zip(frames, dark, strict=True)]
    return list(map(_with_luma, add_noise(frames, 4), noisy)), truth


def bars_and_clock(frames):
    def overlaid(time, frame):
        planes = [plane.copy() for plane in frame.planes]
        for plane, level in zip(planes, (BLACK, 128, 128), strict=True):
            bar = len(plane) // 6
            plane[:bar] = plane[-bar:] = plane[bar : 2 * bar, : plane.shape[1] // 2] = level
        size = min(frame.height / 260, frame.width / 340)
        cv2.putText(planes[0], f"12:34:{time // 25:02}", (2, frame.height // 3 - 8), 0, size, 235)
        return frame.with_planes(planes)

    return tuple([overlaid(*each) for each in enumerate(clip)] for clip in (add_noise(frames, 10), frames))


def fading_light(frames):
    """The camera raises its gain."""
    sigmas = np.linspace(4, 14, len(frames))
    return [add_noise([frame], sigmas[time], seed=time)[0] for time, frame in enumerate(frames)], frames
