"""The video of one output: the input's own packets where that is better, and an encoder's elsewhere."""

import dataclasses
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from fractions import Fraction

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.base.pyav import fraction
from streamvr.media.copying.original import SPLICED, Coded, Original, entry_for
from streamvr.media.copying.tap import UNTIMED
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.traits import PictureTraits
from streamvr.media.output.packets import Format, Packet
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.copier import Copier, copied_format
from streamvr.media.output.video.copy_rules import CHANGED, entry_obstacle, obstacle, standing_obstacle
from streamvr.media.output.video.encoder_options import AMONG_OTHERS, SUSTAINED_PIXEL_RATE
from streamvr.media.output.video.encoding import Encoding
from streamvr.node import Context, Quiet, log

Items = Iterator[Format | Packet]

_MOST_WAITING = 20_000  # packets, where the frames are another source's
_CALM_S = 10  # after a filter has changed a frame; it is about to change another
_GAP_S = 1.0  # that the frames' clock has skipped, and that would make the rest of a segment's times wrong
_NOISY, _DAMAGED = "restoring improves the picture", "lost parts of the picture are repaired"


class Selector:
    """Frames and the input's packets in; formats and packets out. It knows nothing of who reads them.

    `restored` says that a restorer comes before it, `has_players` that the stream is watched as it is made,
    and `can_end` that a new file or connection may begin where the format changes.
    """

    def __init__(
        self,
        container: Container,
        settings: OutputSettings,
        context: Context,
        *,
        restored: bool,
        has_players: bool,
        can_end: bool,
    ) -> None:
        self._container, self._settings, self._context = container, settings, context
        self._restored, self._has_players, self._can_end = restored, has_players, can_end
        self._waiting: deque[Coded] = deque(maxlen=_MOST_WAITING)
        self._never_copies = None if settings.copies else standing_obstacle(container, settings)
        self._keeps = settings.copies  # it copies, whatever becomes of the frames
        self._copier: Copier | None = None
        self._encoding: Encoding | None = None
        self._format: Format | None = None
        self._kinds: set[object] = set()  # of the pictures in this format
        self._last: Frame | None = None
        self._calm_from = Fraction(0)
        self._after_gap = self._cut_is_due = False

    def take(self, coded: Coded) -> None:
        if not self._never_copies:
            self._waiting.append(coded)

    def push(self, frame: Frame, *, restart: bool = False) -> Items:
        """`restart` asks for a key frame, which only an encoder can give."""
        self._count("bytes_in", frame.coded_bytes)
        self._after_gap |= frame.discontinuity
        self._cut_is_due |= self._ends_segment(frame) or bool(restart and self._encoding)
        original: Original | None = frame.original
        if self._copier and original and original.stream is not self._copier.stream:  # a new connection
            yield from self._stamped(self._copier.finish(all_of_it=True))
            self._copier = None
        if original and not self._keeps and self._must_keep(frame):
            self._keeps = True
        because = self._keeping(frame) if self._keeps else self._why_encode(frame)
        self._last = frame
        if not (because or self._copier):
            because = yield from self._begin_copying(frame)
        if self._copier and not because:
            yield from self._copy(frame, self._copier)
        elif self._keeps or frame.pixels == "stale":
            self._copier = None
            self._context.count("dropped")
        else:
            yield from self._encode(frame, because or "")
        if not self._copier:
            self._forget_packets(frame)

    def finish(self) -> Items:
        if self._copier:
            yield from self._stamped(self._copier.finish(all_of_it=False))
        if self._encoding:
            yield from self._stamped(self._encoding.finish())
        self._copier = self._encoding = None

    # Choosing

    def _why_encode(self, frame: Frame) -> str | None:
        original: Original | None = frame.original
        if because := self._never_copies or self._obstacle(frame):
            if frame.copied and self._context.live:  # a file's result must not depend on timing
                self._context.pixel_users.add(self._context.name)
            return because
        assert original
        if self._copier and original.stream.codec not in SPLICED:
            return None
        before: Original | None = self._last and self._last.original
        follows = not before or frame.discontinuity or original.number - before.number in (0, 1)
        if not follows or (frame.pixels == "changed" and not original.damaged):
            self._calm_from = frame.time + (_CALM_S if follows else 0)
            return CHANGED
        if original.noisy and self._restored:
            return _NOISY
        if original.damaged:
            return _DAMAGED
        return CHANGED if frame.time < self._calm_from and not frame.copied else None

    def _obstacle(self, frame: Frame) -> str | None:
        original: Original | None = frame.original
        if original and self._format and not self._can_end and original.stream.codec != self._format.codec:
            return f"the track began as {self._format.codec}"
        if original and original.stream.codec not in SPLICED and not (self._copier or frame.copied):
            # No encoder could take over later.
            return _NOISY if original.noisy else "a filter may change the picture"
        return obstacle(frame, self._container)

    def _must_keep(self, frame: Frame) -> bool:
        """Players can't follow a change of codec, and large HEVC can't be encoded in time."""
        if self._last or not (self._context.live and _is_too_slow(frame)):
            return False
        is_bound = self._has_players or bool(self._settings.location.scheme) or not self._can_end
        if not is_bound or self._never_copies or self._obstacle(frame):
            return False
        if frame.pixels == "changed" and not frame.original.damaged:
            self._never_copies = CHANGED  # it is H.264 from the start, and stays so
        return not self._never_copies

    def _keeping(self, frame: Frame) -> None:
        original: Original | None = frame.original
        if not original or original.obstacle == UNTIMED:
            why = UNTIMED if original else "these frames don't come straight from a decode node"
            raise MediaError(f"the video can't be copied, because {why}; choose a codec such as h264")
        original.stream.demand.keepers.add(self._context.name)
        changed = frame.pixels == "changed" and original.exact
        if not self._settings.copies and (changed or (original.noisy and self._restored)):
            self._context.notice(
                "this camera's HEVC is too large to encode in time, and players can't follow a change of "
                "codec, so its own stream is kept; with --codec h264 it is restored"
            )
        elif changed:
            self._context.notice(
                "`codec: copy` writes the input's packets, without the changes to the picture"
            )

    def _ends_segment(self, frame: Frame) -> bool:
        segment_s, last = self._settings.segment_s, self._last
        if not (segment_s and last and self._format):
            return False
        # After a reconnection the frames' times follow on, however long the camera was away.
        away_s = (frame.arrived or 0) - (last.arrived or 0) - float(frame.time - last.time)
        # A camera's key frame may come a moment early, and the next one is far off.
        slack = frame.span / 2 if self._copier else 1e-6
        is_full = frame.time - self._format.time >= segment_s - slack
        return is_full or (frame.discontinuity and away_s > _GAP_S)

    # Copying

    def _begin_copying(self, frame: Frame) -> Generator[Format | Packet, None, str | None]:
        """Returns why it can't begin here."""
        own: Coded | None = frame.original.coded
        if not (own and (key := entry_for(own, self._waiting))):
            return "a copy begins at a key frame"
        if self._encoding and not (own is key and key.heading.splice):
            return "a copy begins at a key frame"
        if not self._keeps and (because := entry_obstacle(own, key, self._container, self._settings)):
            return because
        if self._keeps and key is not own and key.precedes(own) and not self._context.live:
            hidden = "hidden by an edit list" if self._container.is_mp4 else "shown too"
            self._context.notice(f"a copy begins at a key frame; the pictures up to the start are {hidden}")
        yield from self.finish()
        self._copier = Copier(self._waiting, key, frame)
        self._report("copied", self._why_copy())
        yield self._copied_format(frame, key)
        return None

    def _copy(self, frame: Frame, copier: Copier) -> Items:
        own: Coded | None = frame.original.coded
        packets = list(self._stamped(copier.copy(frame)))
        self._context.count("copied_frames")
        self._context.time_delay(frame.arrived if packets else None)
        assert self._format
        stated = fraction(self._format.parameters.sample_aspect_ratio)
        if (
            own
            and own.heading.key
            and (frame.aspect or 1) != (stated or 1)
            and not self._container.is_in_band
        ):
            self._context.notice("the aspect changes, and players that go by the container keep the first")
        resized = self._context.live and (frame.width, frame.height) != self._format.size
        if own and own.heading.key and (self._cut_is_due or resized):
            at = next(
                (n for n, packet in enumerate(packets) if packet.key and packet.time == frame.time), None
            )
            if at is not None:
                # An open GOP's leading pictures end the segment before, so their key frame is in both.
                leads = any(packet.time < frame.time for packet in packets[at:])
                yield from packets if leads else packets[:at]
                yield self._copied_format(frame, own)
                packets = packets[at : at + 1] if leads else packets[at:]
        self._note_traits(frame)
        yield from packets

    def _copied_format(self, frame: Frame, key: Coded) -> Format:
        sets, may_change = key.heading.parameter_sets, not self._keeps
        if may_change and self._shares_header(frame):
            unused = self._new_encoding(frame, Quiet(live=True), alike=True)
            sets += unused.format.sets
            unused.close()
        return self._announced(copied_format(frame, sets, may_change=may_change))

    def _forget_packets(self, frame: Frame) -> None:
        """Those of the pictures that were encoded."""
        own: Coded | None = frame.original and frame.original.coded
        if frame.original is None:
            self._waiting.clear()
        while own and self._waiting and (self._waiting[0] is own or self._waiting[0].precedes(own)):
            self._waiting.popleft()

    # Encoding

    def _encode(self, frame: Frame, because: str) -> Items:
        frames = [*(self._copier.held if self._copier else ()), frame]
        if not self._encoding or (self._cut_is_due and not frame.is_reduced):
            self._copier = None
            yield from self.finish()
            yield self._begin_encoding(frames[0], because)
        assert self._encoding
        for each in frames:
            self._note_traits(each)
            yield from self._stamped(self._encoding.encode(each))

    def _begin_encoding(self, first: Frame, because: str) -> Format:
        original: Original | None = first.original
        if not self._format and original and original.stream.is_file:
            self._never_copies = because  # a file's track is from one encoder, as far as that can be foreseen
            self._waiting.clear()
        # The input's packets may come before or after these, in one track.
        alike = bool(original and not self._never_copies and self._shares_codec(first))
        self._encoding = self._new_encoding(first, self._context, alike=alike)
        format = self._encoding.format
        if alike and original and original.coded and self._shares_header(first):
            format = dataclasses.replace(format, sets=format.sets + original.coded.heading.parameter_sets)
        self._report("encoded", because)
        return self._announced(dataclasses.replace(format, may_change=alike))

    def _new_encoding(self, first: Frame, context: Context, *, alike: bool) -> Encoding:
        settings = self._settings
        bound_to = self._format.codec if self._format and not self._can_end else None
        codec = bound_to or (first.original.stream.codec if alike else None)
        if codec in SPLICED and (alike or (self._format and self._format.may_change)):
            name = SPLICED[codec]
            settings = settings.model_copy(update={"codec": name, "options": AMONG_OTHERS[name]})
        return Encoding(self._container, settings, context, first, joined_live=self._has_players)

    def _shares_codec(self, frame: Frame) -> bool:
        """HEVC is dear to encode. Where it would begin a file anyway, and nobody watches, that is H.264."""
        codec = frame.original.stream.codec
        if codec not in SPLICED or obstacle(frame, self._container):
            return False
        begins_a_file = bool(self._settings.segment_s) or self._container.is_mp4 or _is_too_slow(frame)
        unwatched = self._can_end and not (self._has_players or self._settings.location.scheme)
        return not (codec == "hevc" and begins_a_file and unwatched)

    def _shares_header(self, frame: Frame) -> bool:
        """A fragmented MP4 has one header. H.264 has room in it for the parameter sets of both encoders."""
        is_one_file = self._context.live and self._container.is_mp4 and not self._settings.segment_s
        return is_one_file and frame.original.stream.codec == "h264"

    # Telling

    def _announced(self, format: Format) -> Format:
        self._format, self._kinds, self._cut_is_due = format, set(), False
        return format

    def _note_traits(self, frame: Frame) -> None:
        kind = frame.extras, frame.colour.primaries, frame.colour.transfer
        if self._format and kind not in self._kinds:
            self._kinds.add(kind)
            self._format.traits.append(PictureTraits.of(frame))

    def _stamped(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        last = self._last
        for packet in packets:
            self._count("bytes_out", packet.size)
            if last and last.arrived is not None:
                arrived = last.arrived - float(last.time) + float(packet.time)
                packet = packet._replace(arrived=arrived, after_gap=self._after_gap)
            self._after_gap = False
            yield packet

    def _count(self, what: str, amount: int) -> None:
        self._context.count(what, 0 if self._context.fault else amount)

    def _why_copy(self) -> str:
        if self._keeps:
            return "`codec` is `copy`" if self._settings.copies else "large HEVC can't be encoded in time"
        return (
            "restoring would gain less than another encode loses"
            if self._restored
            else "no filter changes it"
        )

    def _report(self, done: str, because: str) -> None:
        context, settings = self._context, self._settings
        if not (settings.follow_input or settings.copies):
            return
        if self._format and self._format.copied != (done == "copied"):
            log.info("%s: the video is %s from here on, because %s", context.name, done, because)
        context.found("video", done)
        context.found("because", because)
        if done == "copied" and not (self._keeps or context.live):
            context.notice(
                f"the video is copied as it is, because {because}; "
                f"to force an encode, give --crf 18 or --set {context.name}.crf=18"
            )


def _is_too_slow(frame: Frame) -> bool:
    pixel_rate = frame.width * frame.height * frame.rate
    return frame.original.stream.codec == "hevc" and pixel_rate > SUSTAINED_PIXEL_RATE
