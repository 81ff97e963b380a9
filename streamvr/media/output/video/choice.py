"""Whether one output copies a frame or encodes it, and with which codec."""

from fractions import Fraction

from streamvr.errors import MediaError
from streamvr.frame import Frame
from streamvr.media.copying.original import SPLICED, Original
from streamvr.media.copying.tap import UNTIMED
from streamvr.media.output.containers import Container
from streamvr.media.output.packets import Format
from streamvr.media.output.settings import OutputSettings
from streamvr.media.output.video.copy_rules import CHANGED, obstacle, standing_obstacle
from streamvr.media.output.video.encoder_options import SUSTAINED_PIXEL_RATE
from streamvr.node import Context, VideoBypass

_CALM_S = 10  # after a filter has changed a frame; it is about to change another
_NOISY, _DAMAGED = "restoring improves the picture", "lost parts of the picture are repaired"


class Choice:
    """`restored` says that a restorer comes before the output, `has_players` that its stream is watched as it
    is made, and `can_end` that a new file or connection may begin where the format changes.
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
        self.restored, self.has_players, self.can_end = restored, has_players, can_end
        self.never_copies = None if settings.copies else standing_obstacle(container, settings)
        self.keeps = settings.copies  # it copies, whatever becomes of the frames
        self._is_watched = has_players or bool(settings.location.scheme) or not can_end
        self._before: Original | None = None
        self._calm_from = Fraction(0)

    def why_encode(self, frame: Frame, format: Format | None) -> str | None:
        """Takes each frame, and the format so far. None for a frame that is better copied."""
        original: Original | None = frame.original
        before, self._before = self._before, original
        if original and not (before or self.keeps):
            self._bind_codec(frame)
        if self.keeps:
            self._keep(frame)
            return None
        if because := self.never_copies or self._obstacle(frame, format):
            if frame.copied and self._context.live:  # a file's result must not depend on timing
                self._context.pixel_users.add(self._context.name)
            return because
        assert original
        if original.stream.codec not in SPLICED:
            return None
        if before and not frame.discontinuity and original.number - before.number not in (0, 1):
            return "a node leaves frames out"
        if frame.pixels == "changed" and not original.damaged:
            self._calm_from = frame.time + _CALM_S
        if frame.time < self._calm_from and not frame.copied:
            return CHANGED
        if original.noisy and self.restored:
            return _NOISY
        return _DAMAGED if original.damaged else CHANGED if frame.pixels == "changed" else None

    @property
    def why_copy(self) -> str:
        if self.keeps:
            return "`codec` is `copy`" if self._settings.copies else "large HEVC can't be encoded in time"
        if self.restored:
            return "restoring would gain less than another encode loses"
        return "no filter changes it"

    def shares_codec(self, frame: Frame) -> bool:
        """Whether an encoder's packets are to stand among the input's, and so must be of their codec."""
        if (
            self.never_copies
            or obstacle(frame, self._container)
            or frame.original.stream.codec not in SPLICED
        ):
            return False
        # HEVC is dear to encode. Where it would begin a file anyway, and nobody watches, that is H.264.
        begins_a_file = self._settings.segment_s or self._container.is_mp4 or _is_too_slow(frame)
        return self._is_watched or not (frame.original.stream.codec == "hevc" and begins_a_file)

    def shares_header(self, frame: Frame) -> bool:
        """A fragmented MP4 has one header. H.264 has room in it for the parameter sets of both encoders."""
        is_one_file = self._context.live and self._container.is_mp4 and not self._settings.segment_s
        return is_one_file and not self.keeps and frame.original.stream.codec == "h264"

    def _obstacle(self, frame: Frame, format: Format | None) -> str | None:
        if because := obstacle(frame, self._container):
            return because
        codec = frame.original.stream.codec
        if format and not self.can_end and codec != format.codec:
            return f"the track began as {format.codec}"
        if codec not in SPLICED and not (frame.copied or (format and format.copied)):
            # No encoder could take over later.
            return _NOISY if frame.original.noisy else "a filter may change the picture"
        return None

    def _bind_codec(self, first: Frame) -> None:
        """Players can't follow a change of codec, and large HEVC can't be encoded in time."""
        is_bound = self._is_watched and self._context.live and _is_too_slow(first)
        if is_bound and not (self.never_copies or obstacle(first, self._container)):
            if first.pixels == "changed" and not first.original.damaged:
                self.never_copies = CHANGED  # it is H.264 from the start, and stays so
            else:
                self.keeps = True

    def _keep(self, frame: Frame) -> None:
        original: Original | None = frame.original
        if not original or original.obstacle == UNTIMED:
            why = UNTIMED if original else "these frames don't come straight from a decode node"
            raise MediaError(f"the video can't be copied, because {why}; choose a codec such as h264")
        if isinstance(bypass := self._context.bypass_in, VideoBypass):
            bypass.keeps = True
        changed = frame.pixels == "changed" and original.exact
        if not self._settings.copies and (changed or (original.noisy and self.restored)):
            self._context.notice(
                "this camera's HEVC is too large to encode in time, and players can't follow a change of "
                "codec, so its own stream is kept; with --codec h264 it is restored"
            )
        elif changed:
            self._context.notice(
                "`codec: copy` writes the input's packets, without the changes to the picture"
            )


def _is_too_slow(frame: Frame) -> bool:
    pixel_rate = frame.width * frame.height * frame.rate
    return frame.original.stream.codec == "hevc" and pixel_rate > SUSTAINED_PIXEL_RATE
