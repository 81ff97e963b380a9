"""`crop`, `scale`, `filter` and `compare`."""

import numpy as np
import pytest

from streamvr import Graph, GraphError, NodeError
from tests.support import real_frames


def through(kind, frames=None, **options):
    return list(
        Graph().feed("a", frames or real_frames(count=3)).add("b", kind, input="a", **options).frames("b")
    )


def test_crop_cuts_every_plane():
    source, result = real_frames(count=3)[0], through("crop", x=16, y=8, width=33, height=20)[0]
    assert np.array_equal(result.luma, source.luma[8:28, 16:49])
    assert np.array_equal(result.planes[2], source.planes[2][4:14, 8:25])


@pytest.mark.parametrize(
    ("options", "message"), [({"x": 1}, "must be even"), ({"width": 999}, "does not fit")]
)
def test_crop_refuses(options, message):
    with pytest.raises(NodeError, match=message):
        through("crop", **options)


def test_scale_keeps_the_shape_the_times_and_the_properties():
    frames = [frame.replace(rotation=90) for frame in real_frames(count=3)]
    result = through("scale", frames, width=88, method="area")
    assert [(f.width, f.height, f.time, f.rotation) for f in result] == [(88, 72, f.time, 90) for f in frames]
    assert np.abs(result[0].luma - frames[0].luma.reshape(72, 2, 88, 2).mean((1, 3))).max() <= 1


def test_filter_runs_a_chain_with_quoted_commas():
    source = real_frames(count=3)[0]
    assert np.array_equal(
        through("filter", chain="hflip, lutyuv=y='min(val,100)'")[0].luma, source.luma[:, ::-1].clip(0, 100)
    )
    assert len(through("filter", real_frames(count=10), chain=r"select=not(mod(n\,2))")) == 5


def test_filter_names_what_is_wrong():
    with pytest.raises(GraphError, match="no filter 'hflop'"):
        through("filter", chain="hflop")
    with pytest.raises(NodeError, match="the filter unsharp refuses 'nonsense=1'"):
        through("filter", chain="unsharp=nonsense=1")


@pytest.mark.parametrize(("layout", "width"), [("split", 176), ("side-by-side", 352)])
def test_compare_shows_both(layout, width):
    frames = real_frames(count=3)
    graph = Graph().feed("a", frames).add("b", "filter", input="a", chain="vflip")
    result = list(graph.add("c", "compare", input=["a", "b"], layout=layout).frames("c"))
    for frame, joined in zip(frames, result, strict=True):
        assert joined.width == width
        assert np.array_equal(joined.luma[:, :80], frame.luma[:, :80])
        assert np.array_equal(joined.luma[:, -80:], frame.luma[::-1, -80:])
