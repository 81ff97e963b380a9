"""Removing what lossy coding adds."""
