"""A picture on its way through a graph. NumPy is imported with the first one: `validate` needs none."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from streamvr.errors import UsageError

if TYPE_CHECKING:
    import numpy as np

Planes = tuple["np.ndarray", ...]


@dataclass(frozen=True)
class Colour:
    """How samples become colours. The numbers are those of ITU-T H.273, where 2 is unspecified."""

    full_range: bool | None = None
    matrix: int = 2
    primaries: int = 2
    transfer: int = 2
    hdr: Mapping[str, bytes] = field(default_factory=dict)  # FFmpeg's static HDR side data, by name
    siting: str | None = None  # where chroma samples lie, in FFmpeg's words: left, center, topleft...


@dataclass(frozen=True, eq=False)
class Quantisers:
    """How coarsely the encoder coded a picture's luma."""

    codec: str
    steps: np.ndarray  # the step of an orthonormal transform in 8-bit levels, for each 16×16 block
    matrix: np.ndarray | None = None  # 8×8 factors on the step, where the codec weights frequencies


@dataclass(frozen=True, eq=False)
class Frame:
    """Native planes, a timestamp, and what is known about the picture.

    `planes` is (Y,) or (Y, U, V): 2-D arrays of uint8, or of uint16 where `depth` is above 8. Frames
    are shared between threads, so the planes are read-only: derive a frame with `with_planes`.
    Rows may be padded, so a plane need not be contiguous.

    >>> import numpy as np
    >>> grey = Frame((np.full((48, 64), 100, np.uint8),), time=Fraction(0))
    >>> int(grey.with_planes([255 - grey.luma]).luma[0, 0])
    155
    """

    planes: Planes
    time: Fraction = Fraction(0)  # seconds
    depth: int = 8
    duration: Fraction | None = None
    rate: Fraction = Fraction(25)  # nominal frames per second; only `time` is exact
    time_base: Fraction | None = None  # the tick of the source's clock
    alpha: np.ndarray | None = None  # filters leave it alone

    colour: Colour = Colour()
    aspect: Fraction | None = None  # a sample's width over its height
    rotation: int = 0  # degrees anticlockwise that a player must turn the picture
    mirrored: bool = False  # a player must flip left and right after turning
    field_order: Literal["progressive", "top", "bottom"] = "progressive"

    # From the decoder. Quantisers and vectors are there only if a node downstream `needs` them.
    codec: str | None = None
    picture_type: Literal["I", "P", "B"] | None = None
    quantisers: Quantisers | None = None
    motion_vectors: np.ndarray | None = None  # records with the fields of FFmpeg's AVMotionVector
    loss_mask: np.ndarray | None = None  # True for each 16×16 block that was lost; None if none was
    arrived: float | None = None  # time.monotonic() when a live source received it

    scene_cut: bool = False  # the first frame of a new shot
    discontinuity: bool = False  # the first frame after a drop or a reconnection

    # Mixed-resolution video: every frame states both sizes, and is of the one or the other.
    mixed: MixedResolution | None = None

    figures: Mapping[str, float] = field(default_factory=dict)  # what meters measured, by name
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)  # the same, for each block

    _: KW_ONLY
    unrounded: Planes | None = None  # the same samples at 16 bits, where a filter knows them more finely
    extras: frozenset[str] = frozenset()  # FFmpeg's names of the side data that came with the picture

    # What an encoder needs to choose between these pixels and the input's own packets.
    # `restored` pixels are an improvement that may be forgone; `changed` ones must reach the output.
    # `stale` ones are an earlier picture's: this one is only copied, and was not decoded.
    pixels: Literal["decoded", "restored", "changed", "stale"] = "changed"
    gain_db: float = 0.0  # what restoring is expected to gain on the decoder's pixels, here and nearby
    copied: bool = False  # every output takes its packet, so restoring it would be work for nothing
    original: Any = None  # its packets, where an output may copy them: a `media.copying.original.Original`
    coded_bytes: int = 0  # of the input's video, since the frame before

    def __post_init__(self) -> None:
        vars(self).update(planes=_read_only(self.planes, self.depth), time=_exact(self.time))

    @property
    def luma(self) -> np.ndarray:
        return self.planes[0]

    @property
    def width(self) -> int:
        return self.luma.shape[1]

    @property
    def height(self) -> int:
        return self.luma.shape[0]

    @property
    def peak(self) -> int:
        """The largest value that a sample can have."""
        return (1 << self.depth) - 1

    @property
    def span(self) -> Fraction:
        """How long it is shown: its duration, or else that of the nominal rate."""
        return self.duration or 1 / self.rate

    @property
    def layout(self) -> tuple[object, ...]:
        """Equal for frames that can share buffers."""
        return (self.depth, *(plane.shape for plane in self.planes))

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self.planes)

    @property
    def is_reduced(self) -> bool:
        """Whether it is one of the small frames of mixed-resolution video."""
        return self.mixed is not None and (self.width, self.height) != self.mixed.key_size

    def subsampling(self, plane: np.ndarray) -> tuple[int, int]:
        """How many luma rows and columns one sample of this plane covers."""
        return 1 + (plane.shape[0] < self.height), 1 + (plane.shape[1] < self.width)

    def to_bgr(self) -> np.ndarray:
        """A new (height, width, 3) array of uint8, upright, as OpenCV would read the picture."""
        return self._interleaved(rgb=False)

    def to_rgb(self) -> np.ndarray:
        """As `to_bgr`, with red first."""
        return self._interleaved(rgb=True)

    def _interleaved(self, rgb: bool) -> np.ndarray:
        from streamvr.rgb import to_interleaved, upright

        return upright(to_interleaved(self, rgb), self)

    def replace(self, **properties: Any) -> Frame:
        """The same frame with some properties changed."""
        # Several times a frame, so it skips the constructor and checks only what is new.
        if unknown := properties.keys() - self.__dataclass_fields__.keys():
            raise TypeError(f"a frame has no property {', '.join(map(repr, sorted(unknown)))}")
        frame = object.__new__(type(self))
        values = vars(frame)
        values.update(vars(self))
        if "planes" in properties:
            values.update(pixels="changed", unrounded=None)
        values.update(properties)
        if "planes" in properties or "depth" in properties:
            values["planes"] = _read_only(frame.planes, frame.depth)
        if "time" in properties:
            values["time"] = _exact(frame.time)
        return frame

    def with_planes(self, planes: Iterable[np.ndarray]) -> Frame:
        """New samples that inherit every property, except those tied to a size that they no longer have."""
        planes = tuple(planes)
        if planes and getattr(planes[0], "shape", None) != self.luma.shape:
            return self.replace(
                planes=planes, alpha=None, quantisers=None, motion_vectors=None, loss_mask=None, maps={}
            )
        return self.replace(planes=planes)


@dataclass(frozen=True)
class MixedResolution:
    """The (width, height) of the key frames and of the small frames between them."""

    key_size: tuple[int, int]
    small_size: tuple[int, int]


def _exact(time: Fraction | float) -> Fraction:
    return time if isinstance(time, Fraction) else Fraction(time).limit_denominator(90_000)


def _read_only(planes: Iterable[np.ndarray], depth: int) -> Planes:
    import numpy as np

    views = tuple([np.asarray(plane).view() for plane in planes])
    _check(views, depth)
    for view in views:
        view.setflags(write=False)
    return views


def _check(planes: Planes, depth: int) -> None:
    if len(planes) not in (1, 3) or any(plane.ndim != 2 or plane.size == 0 for plane in planes):
        shapes = [plane.shape for plane in planes][:4]
        raise UsageError(f"a frame has one or three 2-D planes, as (Y,) or (Y, U, V); got shapes {shapes}")
    height, width = planes[0].shape
    rows, columns = planes[-1].shape
    # One field of a picture may have its half of the rows rounded either way.
    fits = rows in (height, height // 2, (height + 1) // 2) and columns in (width, (width + 1) // 2)
    if len(planes) == 3 and not (fits and planes[1].shape == planes[2].shape):
        shapes = [plane.shape for plane in planes]
        raise UsageError(f"chroma is as large as luma, or half as large each way; got shapes {shapes}")
    if not 8 <= depth <= 16:
        raise UsageError(f"a frame's depth is 8 to 16 bits, not {depth}")
    expected = "uint8" if depth == 8 else "uint16"
    for plane in planes:
        if plane.dtype != expected:
            raise UsageError(f"the planes of a frame of depth {depth} are {expected}, not {plane.dtype}")
