"""Sound tracks: copied where the container holds them, and converted elsewhere."""
