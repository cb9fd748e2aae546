"""Makes arrays of blank Entity State PDUs, for sources that are not DIS."""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Array
from gateway.dis.identifiers import ASCII_MARKING
from gateway.dis.motion import FULL_WORLD

_ENTITY_INFORMATION = 1


def blank_states(count: int) -> Array:
    """Returns a `layout.STATE` array to fill in, set to DIS 7, exercise 1 and algorithm 4."""
    states = np.zeros(count, layout.STATE)
    states["version"], states["exercise"], states["pdu_type"] = 7, 1, layout.ENTITY_STATE
    states["family"], states["length"] = _ENTITY_INFORMATION, layout.STATE_BYTES
    states["algorithm"], states["marking_set"] = FULL_WORLD, ASCII_MARKING
    return states
