"""What `streamvr analyze` does: survey an input with the meters, judge the figures, and draw them."""
