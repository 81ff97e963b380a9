from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from streamvr.frame import Frame
from streamvr.node import Context, Node


class Compare(Node):
    """Show two inputs in one picture: the first on the left, the second on the right."""

    min_inputs: ClassVar[int] = 2
    max_inputs: ClassVar[int] = 2

    layout: Literal["side-by-side", "split"] = "side-by-side"
    """Both pictures whole, or the left half of one beside the right half of the other."""

    def run(self, context: Context, before: Iterator[Frame], after: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.media.base.filters import conformed

        left = None
        for right in after:
            # A live graph may drop frames of either input, so they are paired by time.
            while (left is None or left.time < right.time - 0.5 / right.rate) and (
                following := next(before, None)
            ):
                left = following
            yield self._joined(_upright(conformed(left or right, right)), _upright(right))

    def _joined(self, left: Frame, right: Frame) -> Frame:
        seam = right.width // 4 * 2 if self.layout == "split" else right.width // 2 * 2
        planes = []
        for first, second in zip(left.planes, right.planes, strict=True):
            cut = seam // right.subsampling(second)[1]
            planes.append(np.hstack([first[:, :cut], second[:, cut:] if self.layout == "split" else second]))
        if self.layout == "split":  # side by side, a line would hide a column of each picture
            planes[0][:, max(seam - 1, 0) : seam + 1] = 235 << (right.depth - 8)
        return right.with_planes(planes).replace(alpha=None)


def _upright(frame: Frame) -> Frame:
    """Left and right are meant as the viewer sees them."""
    from streamvr.media.base.filters import filter_frames, turning

    if not (filters := turning(frame)):
        return frame
    return next(filter_frames([frame], filters)).replace(rotation=0, mirrored=False)
