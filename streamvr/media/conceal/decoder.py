"""The concealing decoder: it repairs each picture before the next one is predicted from it."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.media.base.pictures import is_native, to_frame
from streamvr.media.base.pyav import fraction
from streamvr.media.bitstreams import units
from streamvr.media.bitstreams.bits import BitstreamError
from streamvr.media.conceal.cadence import Cadence
from streamvr.media.conceal.loop import Coded, Loop, Picture, all_blocks, planes_of
from streamvr.media.conceal.order import DisplayOrder, Entry
from streamvr.media.conceal.stamps import Stamps
from streamvr.media.input.cropping import cropped
from streamvr.media.input.decoder import Decoded
from streamvr.node import Context
from streamvr.restoration.conceal.damaged import BLOCK, Damaged, Reference

Repair = Callable[[Damaged], None]

_REFERENCES = 5  # the latest in display order: two before any picture, and those that wait to be shown
_LONGEST_FILL = {False: 250, True: 30}  # pictures, in a file and live; a longer gap is a break in the stream
_LONGEST_BLEND = 4  # a longer gap holds the last picture


class ConcealingDecoder:
    def __init__(
        self,
        stream: Any,
        decode_context: Context,
        context: Context,
        make_loop: type[Loop],
        repair: Repair,
        lossy: bool = False,
    ) -> None:
        """Bad packets are counted in `decode_context`, and losses in `context`.

        `lossy` says that parts of a packet may have been lost on the way.
        """
        codec = stream.codec_context
        rate, tick = fraction(stream.guessed_rate or stream.average_rate), fraction(stream.time_base)
        cadence = Cadence(float(1 / (rate or 25) / (tick or 1 / 90_000)))
        self._order = DisplayOrder(make_loop.step, codec.reorder_depth, cadence, context.live)
        self._loop = make_loop(codec, decode_context, cadence)
        self._context, self._repair = context, repair
        self._codec, self._lossy = codec, lossy
        self._references: dict[int, Planes] = {}
        self._stamps = Stamps()
        self.pictures = 0  # that were decoded to be shown
        self._aspect: Fraction | None = None
        self._untouched_from = -math.inf  # the position from which no picture descends from a repair

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        if packet is None:
            yield from self._ready(None, at_end=True)
            return
        try:
            for picture in self._loop.pictures(self._coded(packet)):
                self._take(picture)
                yield from self._ready(packet)
        except BitstreamError:
            self._loop.complain()

    def _coded(self, packet: av.Packet) -> Coded:
        renewed = packet.has_sidedata("new_extradata")
        if renewed:
            self._loop.use_extradata(bytes(packet.get_sidedata("new_extradata")))
        parts = units.split(bytes(packet), self._loop.length_size)
        whole = None if renewed else packet
        return Coded(parts, packet.pts, not packet.is_discard, packet.is_corrupt, whole, self._lossy)

    def _take(self, picture: Picture) -> None:
        position = self._order.place(picture)
        if position is None:
            return
        if picture.lost is not None or picture.doubted:
            self._repair_in_place(picture, position)
        if picture.lost is not None:
            self._untouched_from = math.inf
        elif picture.image.key_frame and self._untouched_from == math.inf:
            self._untouched_from = position
        untouched = position >= self._untouched_from and is_native(picture.image.format)
        frame = self._frame(picture, "decoded" if untouched else "changed")
        self._references[position] = frame.planes
        if len(self._references) > _REFERENCES:
            del self._references[min(self._references)]
        if picture.shown:
            # FFmpeg's size is also that of a container which hides a few more rows than the stream does.
            left, _, top, _ = picture.crop
            crop = left, frame.width - left - self._codec.width, top, frame.height - top - self._codec.height
            frame = cropped(frame, crop, pixels=frame.pixels) if max(crop) > 0 <= min(crop) else frame
            self.pictures += 1
            self._order.add(position, frame, picture.pts)

    def _frame(self, picture: Picture, pixels: str) -> Frame:
        """With the rows and columns that the codec hides. They are repaired too, as it predicts from them."""
        if picture.image.key_frame:
            self._aspect = fraction(self._codec.sample_aspect_ratio)
        frame = to_frame(
            picture.image,
            pixels=pixels,
            aspect=self._aspect,
            loss_mask=picture.lost,
            **self._loop.side_data.properties(picture.image) if picture.shown else {},
        )
        if self._loop.reuses_pictures:
            return frame.replace(planes=[plane.copy() for plane in frame.planes], pixels=pixels)
        return frame

    def _repair_in_place(self, picture: Picture, position: int) -> None:
        planes, image = planes_of(picture.image), picture.image
        references = [
            Reference(other, (at - position) / self._order.step)
            for at, other in self._references.items()
            if at != position and _alike(other, planes) and not image.format.is_rgb
        ]
        intra = image.pict_type == av.video.frame.PictureType.I and not picture.stand_in
        lost = ~all_blocks(image) if picture.lost is None else picture.lost
        self._repair(
            Damaged(planes, image.format.components[0].bits, lost, references, intra, picture.doubted)
        )
        picture.lost = lost if lost.any() else None

    def _ready(self, packet: av.Packet | None, at_end: bool = False) -> Iterator[Decoded]:
        for last, missing, entry in self._order.ready(at_end):
            frame = entry.frame
            if missing > _LONGEST_FILL[self._context.live]:
                frame = frame.replace(discontinuity=True)
            elif last and missing:
                yield from map(self._counted, self._between(last, missing, entry))
            yield self._counted(
                Decoded(frame, self._stamps.choose(entry.pts, None if packet is None else packet.dts))
            )

    def _between(self, last: Entry, missing: int, entry: Entry) -> Iterator[Decoded]:
        """Frames in the place of pictures that never arrived."""
        frame = last.frame
        lost = np.ones((-(-frame.height // BLOCK), -(-frame.width // BLOCK)), bool)
        frame = frame.replace(loss_mask=lost, picture_type=None, motion_vectors=None, discontinuity=False)
        for index in range(1, missing + 1):
            planes = frame.planes
            if missing <= _LONGEST_BLEND and frame.layout == entry.frame.layout:
                planes = tuple(plane.copy() for plane in planes)
                around = [Reference(frame.planes, -index), Reference(entry.frame.planes, missing + 1 - index)]
                self._repair(Damaged(planes, frame.depth, lost, around, intra=False))
            pts = None
            if last.pts is not None and entry.pts is not None:
                pts = last.pts + round((entry.pts - last.pts) * index / (missing + 1))
            yield Decoded(frame.with_planes(planes), pts)

    def _counted(self, decoded: Decoded) -> Decoded:
        if decoded.frame.loss_mask is not None:
            self._context.count("damaged_frames")
            self._context.count("lost_blocks", int(decoded.frame.loss_mask.sum()))
        return decoded


def _alike(ours: Planes, theirs: Planes) -> bool:
    return [(plane.shape, plane.dtype) for plane in ours] == [(plane.shape, plane.dtype) for plane in theirs]
