"""The best picture of one moment, from all the frames around it that can help."""
