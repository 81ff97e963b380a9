"""Finding where a slice that lost some of its bytes turns into nonsense."""

import numpy as np

from streamvr.restoration.conceal.analysis import nearest
from streamvr.restoration.conceal.blocks import CELL
from streamvr.restoration.conceal.damaged import BLOCK, Damaged
from streamvr.restoration.conceal.motion import measure, views
from streamvr.restoration.conceal.site import Site

_MARGIN = 4  # blocks
_FLOOR = 1.0  # 8-bit levels; smaller differences say nothing
_SUSPICIOUS = 0.15  # the logarithm of the ratio at which a block is as likely nonsense as not
_CONVINCING = 4.0  # the same, summed over the blocks


def find(damaged: Damaged, turns: np.ndarray) -> np.ndarray:
    """The blocks from where the picture starts to match a reference worse than the references match.

    `turns` has the order in which the slice's blocks were decoded, from 0, and -1 for all others.
    """
    references = nearest(damaged.references) if damaged.references else []
    if len(references) < 2 or turns.max() < 0:
        return np.zeros_like(damaged.lost)
    site = Site(damaged, slice(0, turns.shape[0]), slice(0, turns.shape[1]))
    picture, source, partner = (view.shrunk(BLOCK // CELL) for view in views(site, references, _MARGIN))
    cells, reach = np.argwhere(turns >= 0) + _MARGIN, (_MARGIN - 1) * CELL
    now, before = (
        measure(*pair, cells, reach).differences + _FLOOR for pair in ((picture, source), (source, partner))
    )
    evidence = np.bincount(turns[turns >= 0], np.log(now / before) - _SUSPICIOUS)
    from_here_on = evidence[::-1].cumsum()[::-1]
    return (turns >= from_here_on.argmax()) & (from_here_on.max() > _CONVINCING)
