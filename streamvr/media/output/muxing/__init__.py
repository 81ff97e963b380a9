"""Packets into one container, with the sound, subtitles and tags that go with them."""
