"""Opening a source so that its packets reach the outputs that may copy them.

The nodes downstream say what they need: `original` for `codec: copy`, `follow_input` for an output that may
copy or encode, and `copy_policy` for a restorer.
"""

import contextlib
import itertools
import os
from collections import deque
from fractions import Fraction
from typing import Any, NamedTuple

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.copying.decoder import CopyingDecoder, FirstPictureDecoder
from streamvr.media.copying.headers import has_units
from streamvr.media.copying.original import SPLICED, WHOLE, Coded, entry_for
from streamvr.media.copying.policy import CopyPolicy, StreamPolicy, file_policy
from streamvr.media.copying.tap import Tap
from streamvr.media.input.decoder import Decoder, MakeDecoder
from streamvr.media.input.settings import InputSettings
from streamvr.media.input.source import Source
from streamvr.node import Context, Quiet, VideoBypass

_NEAR_THE_END = 1000  # packets of all tracks, among which are those of the last reordered pictures


def open_source(settings: InputSettings, context: Context) -> Source:
    if "mixed" in context.wanted or not context.wanted & {"original", "follow_input"}:
        return Source(settings, context)
    if _only_copies(context) and settings.start_s:
        settings = _from_a_key_frame(settings, context)
    return _tapped(settings, context)


class Outline(NamedTuple):
    """What a copy of an excerpt would be like."""

    first: Frame
    key: Coded | None  # at which it would begin
    ragged_end: str | None  # why it would go on beyond the excerpt


def outline(settings: InputSettings) -> Outline | None:
    """It decodes one picture. None for an input that can't be read beforehand, or at all."""
    if not _can_be_read_twice(settings):
        return None
    sent = VideoBypass()
    context = Quiet(wanted=frozenset({"original"}), bypass_out=[sent])
    unpaced = settings.model_copy(update={"realtime": False, "live": False})
    with contextlib.closing(_tapped(unpaced, context)) as source, contextlib.suppress(MediaError):
        if not ((first := next(iter(source), None)) and (last := first.original.coded)):
            return None
        key, furthest = entry_for(last, _video(sent)), last.order
        if not (settings.end_s and last.stream.reorder_depth):
            return Outline(first, key, None)
        context.bypass_out = [sent := VideoBypass(sent, _NEAR_THE_END)]
        for frame in source:
            last, furthest = frame.original.coded, max(furthest, frame.original.coded.order)
        needed = (each for each in _video(sent) if each.order < furthest and not each.heading.second_field)
        ragged = any((each.packet.pts or 0) > (last.packet.pts or 0) for each in needed)
        return Outline(first, key, "its last B-frames need a picture after end_s" if ragged else None)
    return None


def _tapped(settings: InputSettings, context: Context) -> Source:
    source, orders = Source(settings, context), itertools.count()
    stream_policy = StreamPolicy()  # it outlasts a connection
    is_file = _can_be_read_twice(settings) and not context.live

    def make_tapped(make_decoder: MakeDecoder, stream: Any) -> Decoder:
        codec = stream.codec_context.codec.canonical_name
        follows = "follow_input" in context.wanted and (
            codec in (*SPLICED, *WHOLE) if is_file else has_units(codec)
        )
        if not (follows or "original" in context.wanted):
            return make_decoder(stream, context)
        tap = Tap(stream, context, orders, is_file=is_file)
        source.on_skip = tap.send
        if _only_copies(context) and not context.live:
            return FirstPictureDecoder(stream, context, tap)
        policy = CopyPolicy()
        if not follows:
            tap.obstacle = f"this input's {codec} packets are copied only by `codec: copy`"
        elif "copy_policy" in context.wanted:
            policy = file_policy(settings, context.stopping) if is_file else stream_policy
        if follows and is_file and settings.end_s and (copy := outline(settings)):
            tap.obstacle = copy.ragged_end
        # A datagram that is lost from the middle of a slice shows in no header.
        may_skip = context.live and not source.by_udp
        return CopyingDecoder(stream, context, make_decoder, tap, policy, may_skip=may_skip)

    source.wrap_decoder = lambda make_decoder: lambda stream, _: make_tapped(make_decoder, stream)
    return source


def _from_a_key_frame(settings: InputSettings, context: Context) -> InputSettings:
    """The whole source starts earlier, so that the pictures before `start_s` have their sound."""
    copy = outline(settings)
    if not (copy and copy.key and copy.key.packet.pts is not None):
        return settings
    own: Coded = copy.first.original.coded
    lead = (Fraction(own.packet.pts or 0) - copy.key.packet.pts) * own.stream.tick - copy.first.time
    if own is copy.key or lead <= 0:
        return settings
    start_s = max(settings.start_s - float(lead), 0)
    context.notice(
        f"a copy begins at a key frame, so it starts at {start_s:.2f} s, not {settings.start_s:g} s"
    )
    return settings.model_copy(update={"start_s": start_s})


def _only_copies(context: Context) -> bool:
    return "follow_input" not in context.wanted and not context.pixel_users


def _video(sent: deque[Any]) -> list[Coded]:
    return [item for item in sent if isinstance(item, Coded)]


def _can_be_read_twice(settings: InputSettings) -> bool:
    location = settings.location
    return location.is_file and not settings.is_remote and os.path.isfile(location.path)
