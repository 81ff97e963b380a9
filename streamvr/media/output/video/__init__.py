"""Frames in, video packets out: encoding, copying, and the choice between them."""
