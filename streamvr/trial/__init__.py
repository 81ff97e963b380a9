"""Deciding by trial whether a file is copied or encoded, and checking the result."""
