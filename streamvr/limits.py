"""Bounds far above real use, beyond which input is refused before it can exhaust memory."""

PICTURE_PIXELS = 1 << 27  # four times 8K
CAMERAS = 256  # of one `serve`
GRAPH_BYTES = 1 << 20
GRAPH_NODES = 1000
GRAPH_VALUES = 100_000  # after aliases are expanded
GRAPH_CHARACTERS = 2 << 20  # likewise
GRAPH_DEPTH = 20
QUEUE_FRAMES = 1000
QUEUE_BYTES = 1 << 30

# FFmpeg refuses some pictures without telling their size.
UNDECODABLE = f"it is damaged, or its pictures are beyond the limit of {PICTURE_PIXELS} pixels"
