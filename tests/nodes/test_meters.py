import numpy as np
import pytest

from streamvr import Frame, Graph
from streamvr.errors import GraphError
from streamvr.node import Context
from streamvr.nodes.blockiness import Blockiness
from streamvr.nodes.sigma import Sigma
from tests.support import add_noise, real_frames, same_pixels


def metered(frames):
    graph, last = Graph().feed("frames", frames), "frames"
    for meter in ("sigma", "blockiness", "mosquito", "niqe"):
        graph, last = graph.add(meter, meter, input=last), meter
    return graph


def test_meters_pass_frames_on_with_their_figures_and_report_the_means():
    frames = real_frames(count=4)
    results = list(metered(frames).frames("niqe"))
    assert same_pixels(results, frames)
    assert [frame.time for frame in results] == [frame.time for frame in frames]
    assert set(results[0].figures) == {"sigma", "blockiness", "mosquito", "cepstrum", "niqe"}
    assert results[0].maps["mosquito"].shape == results[0].maps["cepstrum"].shape == (18, 22)
    for meter, node in list(metered(frames).run().nodes.items())[1:]:
        assert node.findings[meter] == pytest.approx(np.mean([frame.figures[meter] for frame in results]))


@pytest.mark.parametrize("depth", [8, 10])
def test_sigma_reads_added_noise(depth):
    frames = real_frames(count=6)
    if depth > 8:
        frames = [Frame((frame.luma.astype(np.uint16) << 2,), depth=depth) for frame in frames]
    context = Context()
    list(Sigma().run(context, iter(add_noise(frames, 10))))
    assert context.findings["sigma"] == pytest.approx(10, rel=0.1)


def test_the_format_may_change_and_a_figure_that_cannot_be_had_is_left_out():
    luma = real_frames(count=1)[0].luma
    frames = [
        Frame((luma,)),
        Frame((luma[:5, :3],)),
        Frame((luma[:99, :97].astype(np.uint16) << 8,), depth=16),
    ]
    results = list(metered(frames).frames("niqe"))
    assert ["niqe" in frame.figures for frame in results] == [True, False, True]
    assert all(np.isfinite(list(frame.figures.values())).all() for frame in results)


def test_sampling_does_not_fall_in_step_with_key_frames():
    frames = Blockiness(every=12).run(Context(), iter([Frame((np.zeros((8, 8), np.uint8),))] * 1200))
    measured = [index for index, frame in enumerate(frames) if frame.figures]
    assert measured[0] == 0
    assert len(measured) == pytest.approx(100, abs=2)
    assert np.bincount(np.array(measured) % 12).max() < 15


def test_a_bad_niqe_model_is_found_before_the_run(tmp_path):
    graph = Graph().feed("frames", []).add("niqe", "niqe", input="frames", model=tmp_path / "absent.mat")
    with pytest.raises(GraphError, match=r"absent\.mat: No such file"):
        graph.validate()
