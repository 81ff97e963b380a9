"""The video of one output: the input's own packets where that is better, and an encoder's elsewhere."""

import dataclasses
from collections import deque
from collections.abc import Generator, Iterable, Iterator

from streamvr.frame import Frame
from streamvr.media.base.pyav import fraction
from streamvr.media.copying.headers import sequence_sets
from streamvr.media.copying.original import SPLICED, Coded, Original, entry_for
from streamvr.media.output.containers import Container
from streamvr.media.output.muxing.traits import PictureTraits
from streamvr.media.output.packets import Format, Packet
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.choice import Choice
from streamvr.media.output.video.copier import Copier, copied_format
from streamvr.media.output.video.copy_rules import entry_obstacle
from streamvr.media.output.video.encoder_options import AMONG_OTHERS
from streamvr.media.output.video.encoding import Encoding
from streamvr.node import Context, Quiet, log

Items = Iterator[Format | Packet]

_MOST_WAITING = 20_000  # packets, where the frames are another source's
_GAP_S = 1.0  # that the frames' clock has skipped, and that would make the rest of a segment's times wrong


class Selector:
    """Frames and the input's packets in; formats and packets out. It knows nothing of who reads them."""

    def __init__(
        self, container: Container, settings: OutputSettings, context: Context, choice: Choice
    ) -> None:
        self._container, self._settings, self._context, self._choice = container, settings, context, choice
        self._waiting: deque[Coded] = deque(maxlen=_MOST_WAITING)
        self._copier: Copier | None = None
        self._encoding: Encoding | None = None
        self._format: Format | None = None
        self._kinds: set[object] = set()  # of the pictures in this format
        self._last: Frame | None = None
        self._crf: float | None = None  # at which a camera's last encoder ended
        self._after_gap = self._cut_is_due = False

    def take(self, coded: Coded) -> None:
        if not self._choice.never_copies:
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
        because = self._choice.why_encode(frame, self._format)
        self._last = frame
        if not (because or self._copier):
            because = yield from self._begin_copying(frame)
        if self._copier and not because:
            yield from self._copy(frame, self._copier)
        elif self._choice.keeps or frame.pixels == "stale":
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
            self._crf = self._encoding.crf if self._context.live else None
        self._copier = self._encoding = None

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
        key = own and entry_for(own, self._waiting)
        if not (own and key) or (self._encoding and not (own is key and self._can_splice(key))):
            return "a copy begins at a key frame"
        if because := entry_obstacle(own, key, self._container, self._settings):
            if not self._choice.keeps:
                return because
            if not self._context.live:
                self._context.notice(
                    "a copy begins at a key frame, so it also holds pictures before the start"
                )
        yield from self.finish()
        self._copier = Copier(self._waiting, key, frame)
        self._report("copied", self._choice.why_copy)
        yield self._copied_format(frame, key)
        return None

    def _can_splice(self, key: Coded) -> bool:
        """A segment can begin at any key frame, but only some can follow another encoder's pictures."""
        return key.heading.splice or bool(self._settings.segment_s and not self._choice.has_players)

    def _copy(self, frame: Frame, copier: Copier) -> Items:
        own: Coded | None = frame.original.coded
        packets = list(self._stamped(copier.copy(frame)))
        self._context.count("copied_frames")
        self._context.time_delay(frame.arrived if packets else None)
        if own and own.heading.key and (self._has_changed(frame, own) or self._cut_is_due):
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

    def _has_changed(self, frame: Frame, key: Coded) -> bool:
        """Whether a camera's stream is no longer what its format says. A file stays in one track."""
        format = self._format
        assert format
        aspect = fraction(format.parameters.sample_aspect_ratio)
        if (frame.aspect or 1) != (aspect or 1) and not self._container.is_in_band:
            self._context.notice("the aspect changes, and players that go by the container keep the first")
        is_described = sequence_sets(format.codec, key.heading.parameter_sets) <= set(format.sets)
        return self._context.live and not (is_described and (frame.width, frame.height) == format.size)

    def _copied_format(self, frame: Frame, key: Coded) -> Format:
        sets, may_change = key.heading.parameter_sets, not self._choice.keeps
        if self._choice.shares_header(frame):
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
            # A file's track is from one encoder, as far as that can be foreseen.
            self._choice.never_copies = because
            self._waiting.clear()
        # The input's packets may come before or after these, in one track.
        alike = self._choice.shares_codec(first)
        self._encoding = self._new_encoding(first, self._context, alike=alike)
        format = self._encoding.format
        if alike and original and original.coded and self._choice.shares_header(first):
            format = dataclasses.replace(format, sets=format.sets + original.coded.heading.parameter_sets)
        self._report("encoded", because)
        return self._announced(dataclasses.replace(format, may_change=alike))

    def _new_encoding(self, first: Frame, context: Context, *, alike: bool) -> Encoding:
        settings = self._settings
        bound_to = self._format.codec if self._format and not self._choice.can_end else None
        codec = bound_to or (first.original.stream.codec if alike else None)
        if codec in SPLICED and (alike or (self._format and self._format.may_change)):
            name = SPLICED[codec]
            settings = settings.model_copy(update={"codec": name, "options": AMONG_OTHERS[name]})
        return Encoding(
            self._container, settings, context, first, joined_live=self._choice.has_players, crf=self._crf
        )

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

    def _report(self, done: str, because: str) -> None:
        context, settings = self._context, self._settings
        if not (settings.follow_input or settings.copies):
            return
        if self._format and self._format.copied != (done == "copied"):
            log.info("%s: the video is %s from here on, because %s", context.name, done, because)
        context.found("video", done)
        context.found("because", because)
        if done == "copied" and self._choice.restored and not (self._choice.keeps or context.live):
            context.notice(
                f"the video is copied as it is, because {because}; "
                f"to force an encode, give --crf 16 or --set {context.name}.crf=16"
            )
