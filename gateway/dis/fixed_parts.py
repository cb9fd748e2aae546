"""Patches the fixed parts of many Entity State PDUs at once.

The fixed part is the first 144 bytes, which come before any variable parameter record.
"""

from collections.abc import Callable

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Array, Mask, where
from gateway.dis.layout import STATE_BYTES

# From this many PDUs on, working on arrays is quicker than taking one PDU at a time.
MIN_ARRAY_BATCH = 28


def fixed_parts_of(pdus: list[bytes]) -> Array:
    """Returns the PDUs as a `layout.STATE` array, with each one cut or padded to fit."""
    fixed_parts: Array = np.array(pdus, f"S{STATE_BYTES}").view(layout.STATE)
    return fixed_parts


def as_bytes(fixed_parts: Array) -> list[bytes]:
    each: list[bytes] = fixed_parts.view(f"V{STATE_BYTES}").tolist()
    return each


def patch_all(
    pdus: list[bytes], patch_one: Callable[[bytes], bytes], patch_array: Callable[[Array], Mask]
) -> list[bytes]:
    """Returns what `patch_one` makes of each PDU.

    For a large batch, `patch_array` does the same work in place on a `layout.STATE` array. It
    returns the rows that it has patched, and `patch_one` does the others.
    """
    if len(pdus) < MIN_ARRAY_BATCH:
        return [patch_one(pdu) for pdu in pdus]
    fixed_parts = fixed_parts_of(pdus)
    sizes = np.fromiter(map(len, pdus), np.int64, len(pdus))
    is_state = (fixed_parts["pdu_type"] == layout.ENTITY_STATE) & (sizes >= STATE_BYTES)
    is_done = patch_array(fixed_parts) & is_state
    patched = as_bytes(fixed_parts)
    for row in where(is_done & (sizes > STATE_BYTES)).tolist():
        patched[row] += pdus[row][STATE_BYTES:]
    for row in where(~is_done).tolist():
        patched[row] = patch_one(pdus[row])
    return patched
