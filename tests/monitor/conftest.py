import numpy as np
import pytest

from streamvr import Graph
from streamvr.monitor.access import TOKEN_VARIABLE
from tests.monitor.support import paced
from tests.support import add_noise, real_frames


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture
def noisy_graph(tmp_path):
    """Real video with noise of σ 12, in which every fifth frame says that it lost the same two blocks."""
    lost = np.zeros((9, 11), bool)
    lost[2, 1:3] = True
    frames = add_noise(real_frames(count=20), 12)
    frames[::5] = [frame.replace(loss_mask=lost) for frame in frames[::5]]
    graph = Graph().feed("camera", paced(frames)).add("denoise", "denoise", input="camera", preset="live")
    return graph.add("record", "encode", input="denoise", url=tmp_path / "out.mkv", preset="ultrafast")
