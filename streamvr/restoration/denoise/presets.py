"""The denoisers by name. Each is imported, and so compiled, only when it is chosen."""

from collections.abc import Sequence
from importlib import import_module

from streamvr.restoration.denoise.noise import Denoiser


def make_denoiser(preset: str, shapes: Sequence[tuple[int, ...]], depth: int) -> Denoiser:
    return getattr(import_module(f"streamvr.restoration.denoise.{preset}"), preset.title())(shapes, depth)
