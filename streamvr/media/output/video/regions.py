"""Asking an encoder to code parts of a picture more finely.

x264 and x265 heed that only with adaptive quantisation, however weak.
"""

import av
import numpy as np

_OFFSET = "-8/51"  # quantiser steps, over their range


def with_regions(picture: av.VideoFrame, finer: np.ndarray) -> av.VideoFrame:
    """`finer` is true for those blocks. A filter's regions are fixed, so each picture gets its own."""
    import cv2

    across, down = picture.width / finer.shape[1], picture.height / finer.shape[0]
    boxes = cv2.connectedComponentsWithStats(finer.view(np.uint8))[2][1:, :4] * [across, down, across, down]
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(
        width=picture.width, height=picture.height, format=picture.format, time_base=picture.time_base
    )
    regions = [graph.add("addroi", ":".join([*map(str, box), _OFFSET])) for box in boxes.astype(int)]
    graph.link_nodes(source, *regions, graph.add("buffersink")).configure()
    graph.vpush(picture)
    return graph.vpull()
