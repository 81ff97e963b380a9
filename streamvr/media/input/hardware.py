"""Decoding on a graphics card or a video engine, through PyAV's `hwaccel`."""

import dataclasses
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import av
from av.codec.hwaccel import HWAccel, hwdevices_available

from streamvr.frame import Frame
from streamvr.media.base.pyav import reason
from streamvr.media.input.decoder import COLOUR_TAGS, Decoded, Decoder, MakeDecoder, PlainDecoder
from streamvr.node import Context


def on_device(device: str, otherwise: MakeDecoder) -> MakeDecoder:
    """`device` is FFmpeg's name of a kind of device, and after a colon may say which one."""

    def make_decoder(stream: Any, context: Context) -> Decoder:
        try:
            return HardwareDecoder(stream, _codec_on(device, stream.codec_context), device, context)
        except (av.FFmpegError, ValueError) as error:
            tell_of_software(device, reason(error), context)
            return otherwise(stream, context)

    return make_decoder


def tell_of_software(device: str, because: str, context: Context) -> None:
    context.notice(f"decoding in software, not with `hwaccel: {device}`: {because}")


class HardwareDecoder:
    """A device tells nothing of quantisers, vectors or lost blocks."""

    def __init__(self, stream: Any, codec: Any, device: str, context: Context) -> None:
        self._codec, self._device, self._context = codec, device, context
        moved = SimpleNamespace(codec_context=codec, metadata=stream.metadata)
        self._decoder = PlainDecoder(moved, dataclasses.replace(context, wanted=frozenset()))
        # What the container says of the pictures reaches only the stream's own codec, so that decodes one.
        self._own: PlainDecoder | None = PlainDecoder(stream, Context(live=True))
        self._model: Frame | None = None
        self._has_begun = False

    def decode(self, packet: av.Packet | None) -> Iterator[Decoded]:
        if self._own and (first := next(self._own.decode(packet), None)):
            self._own, self._model = None, first.frame
        for frame, pts in self._decoder.decode(packet):
            if not self._has_begun:
                self._has_begun = True
                self._tell_where()
            if model := self._model:
                colour = dataclasses.replace(frame.colour, hdr=frame.colour.hdr or model.colour.hdr)
                frame = frame.replace(
                    rotation=model.rotation,
                    mirrored=model.mirrored,
                    colour=colour,
                    extras=frame.extras | model.extras,
                    pixels=model.pixels,  # parting the device's interleaved chroma changes no sample
                )
            yield Decoded(frame, pts)

    def _tell_where(self) -> None:
        """FFmpeg falls back by itself where the device refuses a stream's size or profile."""
        on_devices = {config.format.name for config in self._codec.codec.hardware_configs if config.format}
        if self._codec.pix_fmt in on_devices:
            self._context.found("hwaccel", self._device)
        else:
            tell_of_software(self._device, "the device does not take this stream", self._context)


def _codec_on(device: str, stated: Any) -> Any:
    kind, _, which = device.partition(":")
    if kind not in hwdevices_available():
        raise ValueError(f"this build of FFmpeg has only {', '.join(hwdevices_available()) or 'software'}")
    name = stated.codec.canonical_name
    try:
        codec: Any = av.CodecContext.create(name, "r", hwaccel=HWAccel(kind, which or None))
    except av.FFmpegError as error:
        raise ValueError(f"the device or its driver can't be opened ({reason(error)})") from None
    if not codec.is_hwaccel:
        raise ValueError(f"FFmpeg's {name} decoder does not work with it")
    for attribute in ("extradata", "width", "height", *COLOUR_TAGS):
        setattr(codec, attribute, getattr(stated, attribute))
    return codec
