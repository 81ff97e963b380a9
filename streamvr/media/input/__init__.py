"""From a file, a pipe, a device or an address to frames: `source` is the way in."""
