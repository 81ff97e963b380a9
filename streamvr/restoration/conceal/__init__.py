"""Filling the lost blocks of a picture: arrays in, arrays out."""
