"""Patches the fixed parts of many Entity State PDUs at once."""

from collections.abc import Callable

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Array, Mask, where
from gateway.dis.layout import STATE_BYTES

# From this many PDUs on, arrays are quicker than one at a time.
MANY = 28


def heads_of(pdus: list[bytes]) -> Array:
    """A `layout.STATE` array of the PDUs, each cut or padded to fit."""
    heads: Array = np.array(pdus, f"S{STATE_BYTES}").view(layout.STATE)
    return heads


def as_bytes(heads: Array) -> list[bytes]:
    each: list[bytes] = heads.view(f"V{STATE_BYTES}").tolist()
    return each


def patch_all(
    pdus: list[bytes], patch_one: Callable[[bytes], bytes], patch_heads: Callable[[Array], Mask]
) -> list[bytes]:
    """What `patch_one` makes of each PDU.

    `patch_heads` does the same to a `layout.STATE` array, and returns the rows that it could do.
    """
    if len(pdus) < MANY:
        patched = []
        for pdu in pdus:
            patched.append(patch_one(pdu))
        return patched
    heads = heads_of(pdus)
    sizes = np.fromiter(map(len, pdus), np.int64, len(pdus))
    is_state = (heads["pdu_type"] == layout.ENTITY_STATE) & (sizes >= STATE_BYTES)
    is_done = patch_heads(heads) & is_state
    patched = as_bytes(heads)
    for row in where(is_done & (sizes > STATE_BYTES)).tolist():
        patched[row] += pdus[row][STATE_BYTES:]
    for row in where(~is_done).tolist():
        patched[row] = patch_one(pdus[row])
    return patched
