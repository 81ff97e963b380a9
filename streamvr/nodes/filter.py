from collections.abc import Iterator

from pydantic import field_validator

from streamvr.frame import Frame
from streamvr.node import Context, Node


class Filter(Node):
    """Run a chain of FFmpeg's filters. Sound is not changed, so leave the timing as it is."""

    chain: str
    """As after `ffmpeg -vf`, such as `bwdif=mode=send_frame,unsharp`."""

    @field_validator("chain")
    @classmethod
    def _known_filters(cls, chain: str) -> str:
        from streamvr.media.base.filters import parse_chain

        parse_chain(chain)
        return chain

    def run(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        from streamvr.media.base.filters import filter_frames, parse_chain

        chain = parse_chain(self.chain)

        def on_rgb() -> None:
            if any(name == "format" for name, _ in chain):  # else a filter chose RGB for its own work
                context.notice(
                    "the chain asks for RGB, but frames are always YUV or grey, so it is converted back; "
                    "use Frame.to_rgb() or to_bgr() in Python, or an encoder's `pixel_format`"
                )

        return filter_frames(frames, chain, on_rgb)
