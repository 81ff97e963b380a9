"""The concealing decoder: it repairs each picture before the next one is predicted from it."""

from collections.abc import Callable, Iterator
from typing import Any

import av
import numpy as np

from streamvr.frame import Frame, Planes
from streamvr.media.conceal import rtp, units
from streamvr.media.conceal.cadence import Cadence
from streamvr.media.conceal.loop import BLOCK, Coded, Loop, Picture, planes_of
from streamvr.media.conceal.order import DisplayOrder, Entry
from streamvr.media.decoder import Decoded
from streamvr.media.pictures import to_frame
from streamvr.media.pyav import fraction
from streamvr.node import Context
from streamvr.restoration.conceal.damaged import Damaged, Reference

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
        payloads: bool = False,
    ) -> None:
        """Bad packets are counted in `decode_context`, and losses in `context`.

        `payloads` says that packets are single RTP payloads.
        """
        codec = stream.codec_context
        rate, tick = fraction(stream.guessed_rate or stream.average_rate), fraction(stream.time_base)
        cadence = Cadence(float(1 / (rate or 25) / (tick or 1 / 90_000)))
        self._order = DisplayOrder(make_loop.step, codec.reorder_depth, cadence)
        self._loop = make_loop(codec, decode_context, cadence)
        self._context, self._repair = context, repair
        self._name = codec.codec.canonical_name
        self._assembler = rtp.Assembler(1 + (self._name == "hevc")) if payloads else None
        self._references: dict[int, Planes] = {}
        self._stamps = _Stamps()

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        for coded in self._coded(packet):
            for picture in self._loop.pictures(coded):
                self._take(picture)
                yield from self._ready(packet)
        if packet is None:
            yield from self._ready(None, at_end=True)

    def _coded(self, packet: av.Packet | None) -> Iterator[Coded]:
        if packet is None:
            yield from self._assembler.flush() if self._assembler else ()
        elif self._assembler:
            yield from self._assembler.add(bytes(packet), packet.pts)
        elif packet.has_sidedata("new_extradata"):
            self._loop.use_extradata(bytes(packet.get_sidedata("new_extradata")))
            yield Coded(units.split(bytes(packet), self._loop.length_size), packet.pts, not packet.is_discard)
        else:
            yield Coded(
                units.split(bytes(packet), self._loop.length_size), packet.pts, not packet.is_discard, packet
            )

    def _take(self, picture: Picture) -> None:
        position = self._order.place(picture)
        if position is None:
            return
        if picture.lost is not None:
            self._repair_in_place(picture, position)
        frame = to_frame(picture.image)
        if self._loop.reuses_pictures:
            frame = frame.with_planes(plane.copy() for plane in frame.planes)
        self._references[position] = frame.planes
        if len(self._references) > _REFERENCES:
            del self._references[min(self._references)]
        if picture.shown:
            properties = self._loop.side_data.properties(picture.image)
            if picture.lost is not None or properties or any(picture.crop):
                frame = _cropped(frame, picture.crop, loss_mask=picture.lost, **properties)
            self._order.add(position, frame, picture.pts)

    def _repair_in_place(self, picture: Picture, position: int) -> None:
        assert picture.lost is not None
        planes, image = planes_of(picture.image), picture.image
        references = [
            Reference(other, (at - position) / self._order.step)
            for at, other in self._references.items()
            if at != position and _alike(other, planes) and not image.format.is_rgb
        ]
        intra = image.pict_type == av.video.frame.PictureType.I and not picture.stand_in
        self._repair(Damaged(planes, image.format.components[0].bits, picture.lost, references, intra))

    def _ready(self, packet: av.Packet | None, at_end: bool = False) -> Iterator[Decoded]:
        for last, missing, entry in self._order.ready(at_end):
            frame = entry.frame
            if missing > _LONGEST_FILL[self._context.live]:
                frame = frame.replace(discontinuity=True)
            elif last and missing:
                yield from map(self._counted, self._between(last, missing, entry))
            yield self._counted(Decoded(frame, self._stamps.choose(entry.pts, packet and packet.dts)))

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


class _Stamps:
    """Some containers state only decoding times, or give those as display times. FFmpeg chooses likewise."""

    def __init__(self) -> None:
        self._last = [-np.inf, -np.inf]
        self._faults = [0, 0]

    def choose(self, pts: int | None, dts: int | None) -> int | None:
        for index, stamp in enumerate((pts, dts)):
            if stamp is not None:
                self._faults[index] += stamp <= self._last[index]
                self._last[index] = stamp
        return pts if pts is not None and (dts is None or self._faults[0] <= self._faults[1]) else dts


def _alike(ours: Planes, theirs: Planes) -> bool:
    return [(plane.shape, plane.dtype) for plane in ours] == [(plane.shape, plane.dtype) for plane in theirs]


def _cropped(frame: Frame, crop: tuple[int, int, int, int], **properties: Any) -> Frame:
    """Hidden rows and columns are repaired with the rest, as later pictures are predicted from them."""
    left, right, top, bottom = crop
    height, width = frame.height - top - bottom, frame.width - left - right
    if not any(crop) or height <= 0 or width <= 0:
        return frame.replace(**properties)
    planes = []
    for plane in frame.planes:
        down, across = frame.height // plane.shape[0], frame.width // plane.shape[1]
        planes.append(plane[top // down : (top + height) // down, left // across : (left + width) // across])
    if (lost := properties["loss_mask"]) is not None:
        lost = _visible(lost, top, height, left, width)
        properties["loss_mask"] = lost if lost.any() else None
    if quantisers := properties.get("quantisers"):
        steps = _visible(quantisers.steps, top, height, left, width)
        properties["quantisers"] = type(quantisers)(quantisers.codec, steps, quantisers.matrix)
    return frame.replace(planes=tuple(planes), **properties)


def _visible(blocks: np.ndarray, top: int, height: int, left: int, width: int) -> np.ndarray:
    return blocks[top // BLOCK :, left // BLOCK :][: -(-height // BLOCK), : -(-width // BLOCK)]
