"""Holding what is still: each block shows the mean of its whole run, the same to the last bit."""
