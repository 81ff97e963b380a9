import pytest

from tests.live.servers import camera_clip


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    return camera_clip(tmp_path_factory.mktemp("camera") / "clip.mkv", seconds=60)
