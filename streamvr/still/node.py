"""The node that takes `denoise`'s place, and gives one frame."""

from collections.abc import Iterator
from itertools import groupby

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.node import Context, Node
from streamvr.nodes.denoise import Denoise

_MEASURED_FRAMES = 6  # fewer do not tell noise from texture


class Still(Node):
    denoise: Denoise  # the user's options hold for the still too
    moment_s: float  # by the frames' clock
    start_s: float  # of the input, where that clock is zero

    def needs(self) -> frozenset[str]:
        return frozenset({"quantisers"})

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.still.averaging import with_long_mean
        from streamvr.still.errors import measure_errors
        from streamvr.still.following import along_the_motion
        from streamvr.still.gathering import gather
        from streamvr.still.levels import with_levels

        around = gather(_progressive(frames), self.moment_s)
        if around is None or context.interrupted.is_set():
            return
        end_s = float(around.moment.time + around.moment.span)
        if around.moment is around.near[-1] and end_s <= self.moment_s and not context.live:
            raise MediaError(
                f"the video ends at {self.start_s + end_s:.2f} s, "
                f"so it has no picture at {self.start_s + self.moment_s:.2f} s"
            )
        restored = along_the_motion(around.near, around.index, self.denoise, context.found)
        errors = measure_errors(around.near[: max(around.index + 1, _MEASURED_FRAMES)], self.denoise)
        planes, frames_averaged = with_long_mean(restored, around, errors)
        context.found("averaged_frames", round(frames_averaged))
        yield with_levels(around.moment, planes)


def _progressive(frames: Iterator[Frame]) -> Iterator[Frame]:
    """A picture shows one instant, and the two fields of an interlaced frame show two."""
    from streamvr.media.base.filters import filter_frames

    for order, group in groupby(frames, key=lambda frame: frame.field_order):
        alike: Iterator[Frame] = group
        yield from alike if order == "progressive" else filter_frames(alike, [("bwdif", "mode=send_frame")])
