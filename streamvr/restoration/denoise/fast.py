"""The `fast` preset: sine windows that overlap by half."""

from typing import Any

from streamvr.kernels.jit import kernel
from streamvr.restoration.denoise.blocks import SINE, Lattice
from streamvr.restoration.denoise.stdft import ShortTimeDft, bayes_rule
from streamvr.restoration.denoise.tiles import tile_filter

_LATTICE = Lattice(8, SINE, SINE)
_tile = tile_filter(_LATTICE, bayes_rule)


@kernel
def _filter_tile(*arguments: Any) -> None:
    _tile(*arguments)


class Fast(ShortTimeDft):
    delay = 15
    memory = 70
    lattice = _LATTICE
    filter_tile = _filter_tile
