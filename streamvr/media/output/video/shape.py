"""A track has the size, aspect, orientation and field order of its first picture. Others are fitted in."""

from collections.abc import Callable

from streamvr.frame import Frame
from streamvr.media.base.filters import Filter, turning

_ALIKE = 0.03  # shapes that differ by less, as 720x576 and 704x576 do, are stretched and get no bars


def shape_of(frame: Frame) -> tuple[object, ...]:
    """Equal for frames that are fitted alike, given one layout."""
    return frame.aspect, frame.rotation, frame.mirrored, frame.field_order, frame.alpha is None


def fitting(
    frame: Frame, first: Frame, convert: Callable[[int, int], list[Filter]], notice: Callable[[str], None]
) -> list[Filter]:
    """`convert` gives the filters that bring the frame to a width and height, in the track's format."""
    _say_what_changes(frame, first, notice)
    turns = []
    if (frame.rotation % 360, frame.mirrored) != (first.rotation % 360, first.mirrored):
        notice("the orientation changes, so the later pictures are turned")
        turns = turning(frame) + [("hflip", "")] * first.mirrored
        turns += turning(first.replace(rotation=-first.rotation, mirrored=False))
    sideways = (frame.rotation - first.rotation) % 180 == 90
    wider = (1 / _shown(frame) if sideways else _shown(frame)) / _shown(first)
    width, height, bars = first.width, first.height, []
    if abs(wider - 1) > _ALIKE:
        # Whole chroma samples of whole fields: in twos across, and in fours down.
        if wider > 1:
            height = min(max(round(height / wider / 4), 1) * 4, height)
        else:
            width = min(max(round(width * wider / 2), 1) * 2, width)
        left, top = (first.width - width) // 4 * 2, (first.height - height) // 8 * 4
        bars = [("pad", f"{first.width}:{first.height}:{left}:{top}")]
    return (convert(height, width) if sideways else convert(width, height)) + turns + bars


def _say_what_changes(frame: Frame, first: Frame, notice: Callable[[str], None]) -> None:
    if (frame.width, frame.height) != (first.width, first.height):
        notice(f"the picture size changes; it is scaled to the first, {first.width}x{first.height}")
    elif abs(float(frame.aspect or 1) / float(first.aspect or 1) - 1) > _ALIKE:
        notice("the aspect changes; later pictures keep their shape, between black bars")
    if frame.field_order not in ("progressive", first.field_order):
        notice(
            f"the video becomes interlaced, {frame.field_order} field first, but the output is marked as "
            "it began; --deinterlace, or a `deinterlace` node, makes whole frames of it"
        )
    if frame.alpha is not None and first.alpha is None:
        notice("transparency begins after the first picture, so its alpha is left out")


def _shown(frame: Frame) -> float:
    return frame.width / frame.height * float(frame.aspect or 1)
