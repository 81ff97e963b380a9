"""Whole frames from interlaced video, and a film's frames from 3:2 pulldown."""
