import numpy as np
import pytest

from streamvr import Frame
from streamvr.restoration.deinterlace.cadence import Cadence, scan_of
from tests.restoration.deinterlace.scans import interlaced, moving, pulled_down
from tests.support import add_noise


@pytest.mark.parametrize("sigma", [0, 8])
@pytest.mark.parametrize("flag", ["progressive", "top", "bottom"])
def test_the_pixels_tell_the_scan_whatever_the_flag(flag, sigma):
    def found(frames):
        return scan_of(add_noise([frame.replace(field_order=flag) for frame in frames], sigma))

    assert found(moving()) == "progressive"
    for order in ("top", "bottom"):
        assert found(interlaced(moving(), order)) == order
        assert found(pulled_down(moving(12), order)) == "pulldown"


def test_stripes_that_stand_still_are_not_combing():
    stripes = Frame((np.tile(np.array([[30], [220]], np.uint8), (48, 160)),), field_order="top")
    assert scan_of([stripes] * 12) is None


@pytest.mark.parametrize("sigma", [3, 10, 25])
def test_noise_is_not_combing(sigma):
    assert scan_of(add_noise(moving(1) * 60, sigma)) in (None, "progressive")


def test_a_small_thing_that_moves_unevenly_shows_the_interlacing():
    frames = []
    for x in np.cumsum([3, 6] * 12):
        luma = moving(1)[0].luma.copy()
        luma[20:70, x : x + 30] = 250
        frames.append(Frame((luma,)))
    assert scan_of(interlaced(frames)) == "top"


def test_dropouts_in_a_still_scene_are_not_combing():
    random, cadence = np.random.default_rng(0), Cadence()
    for _ in range(300):
        luma = moving(1)[0].luma.copy()
        luma[random.integers(len(luma)), : 160 * (random.random() < 0.1)] = 255
        cadence.push(Frame((luma,)))
        assert cadence.scan in (None, "progressive")


@pytest.mark.parametrize("held", [2, 3])
def test_a_cartoon_that_holds_its_drawings_is_pulldown(held):
    assert scan_of(pulled_down([frame for frame in moving(24)[::2] for _ in range(held)])) == "pulldown"
