"""Makes Entity State PDUs from nothing, for sources that are not DIS."""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Array
from gateway.dis.reckoning import FULL_WORLD

_ENTITY_INFORMATION, _ASCII = 1, 1


def blank_states(count: int) -> Array:
    """DIS 7, exercise 1, algorithm 4, as a `layout.STATE` array to fill in."""
    states = np.zeros(count, layout.STATE)
    states["version"], states["exercise"], states["pdu_type"] = 7, 1, layout.ENTITY_STATE
    states["family"], states["length"] = _ENTITY_INFORMATION, layout.STATE_BYTES
    states["algorithm"], states["marking_set"] = FULL_WORLD, _ASCII
    return states
