import pytest

from tests.media.files import make


@pytest.fixture(scope="session")
def long_clip(tmp_path_factory):
    """Twelve seconds with sound, and a key frame in each."""
    path = tmp_path_factory.mktemp("clips") / "long.mp4"
    return make(path, 300, size=(176, 144), sound=[("aac", 8000)], options={"g": "25", "preset": "ultrafast"})
