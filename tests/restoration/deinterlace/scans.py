"""Interlacing and 3:2 pulldown, done to progressive frames."""

from fractions import Fraction

from streamvr import Context
from streamvr.nodes.deinterlace import Deinterlace
from streamvr.restoration.deinterlace.fields import weave
from tests.support import real_frames


def moving(count=20):
    return real_frames("bikes", 30, (160, 96), start=40)[:count]


def timed(frames, **properties):
    return [frame.replace(time=Fraction(i, 25), **properties) for i, frame in enumerate(frames)]


def interlaced(frames, order="top", **properties):
    """Each frame gives one field."""
    pairs = zip(frames[::2], frames[1::2], strict=False)
    return timed((a.with_planes(weave(a, b, int(order == "bottom"))) for a, b in pairs), **properties)


def pulled_down(frames, order="top"):
    return interlaced([frame for i, frame in enumerate(frames) for _ in range(2 + i % 2)], order)


def deinterlace(frames, live=False, **options):
    return list(Deinterlace(**options).run(Context(live=live), iter(frames)))
