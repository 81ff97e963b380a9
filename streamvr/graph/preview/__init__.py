"""Small pictures of what passes through a running graph. No frame is touched while nobody asks."""

from dataclasses import dataclass
from typing import Any, Literal

Size = Literal["small", "usual", "sharp", "still"]


@dataclass(frozen=True)
class View:
    """The frames that leave the node `after`, beside the ones of `before` that they were made from."""

    before: str
    after: str
    size: Size = "usual"  # a thumbnail; for the page; for one who has zoomed in; or `after` alone and whole
    mosquito: bool = False


@dataclass(frozen=True)
class Preview:
    facts: dict[str, Any]
    files: dict[str, bytes]  # `before` and `after` as JPEG, and the overlays `mosquito` and `loss` as PNG
