"""One graph over many files or cameras, on this machine or on Ray."""
