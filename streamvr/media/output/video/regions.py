"""Asking an encoder to code parts of a picture more finely.

x264 and x265 heed that only with adaptive quantisation, however weak.
"""

import av
import numpy as np

_OFFSET = "-8/51"  # quantiser steps, over their range
_NO_REGION = "0:0:1:1:0"


def with_regions(picture: av.VideoFrame, finer: np.ndarray | None, encoder: str) -> av.VideoFrame:
    """`finer` is true for those blocks. Give it all of an encoder's pictures, or none."""
    regions = [] if finer is None or not finer.any() else _regions(picture, finer)
    # x265 reuses a picture's buffers, and crashes on regions for one that was made without.
    if encoder == "libx265":
        regions = regions or [_NO_REGION]
    return _marked(picture, regions) if regions else picture


def _regions(picture: av.VideoFrame, finer: np.ndarray) -> list[str]:
    import cv2

    across, down = picture.width / finer.shape[1], picture.height / finer.shape[0]
    boxes = cv2.connectedComponentsWithStats(finer.view(np.uint8))[2][1:, :4] * [across, down, across, down]
    return [":".join([*map(str, box), _OFFSET]) for box in boxes.astype(int)]


def _marked(picture: av.VideoFrame, regions: list[str]) -> av.VideoFrame:
    """A filter's regions are fixed, so each picture gets a graph of its own."""
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(
        width=picture.width, height=picture.height, format=picture.format, time_base=picture.time_base
    )
    markers = [graph.add("addroi", region) for region in regions]
    graph.link_nodes(source, *markers, graph.add("buffersink")).configure()
    graph.vpush(picture)
    return graph.vpull()
