"""Everything that touches PyAV: sources, decoding, encoding, sound, timestamps and bitstreams."""
