"""A decoder that finds what the network lost, and repairs its own reference pictures."""
