"""Variable parameter records: articulated parts, and the merging of an Update's records."""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import F32, I64, Floats, Ints, Mask, expand, some, window
from gateway.dis.pdus import Pdus

ARTICULATED, ATTACHED, SEPARATION, TYPE_CHANGE, ASSOCIATION = range(5)
_VALUE = 8
_MOST_RECORDS = 255


def locate_records(pdus: Pdus, count_at: int, first_at: int | Ints) -> tuple[Ints, Ints]:
    """The PDU and the place of every record that lies whole within its PDU."""
    room = np.maximum(pdus.length - first_at, 0) // layout.RECORD_BYTES
    declared = pdus.data.take(pdus.start + count_at, mode="clip")
    owner, index = expand(np.minimum(declared, room))
    return owner, (pdus.start + first_at)[owner] + layout.RECORD_BYTES * index


def _values_with_rates(states: Pdus) -> tuple[Ints, Ints, Floats]:
    """Each value whose non-zero rate is in the same PDU: its PDU, its place and that rate."""
    owner, at = locate_records(states, layout.RECORD_COUNT, layout.STATE_BYTES)
    articulated = states.data[at] == ARTICULATED
    owner, at = owner[articulated], at[articulated]
    parent_and_type = window(states.data, I64)[at] & ((1 << 48) - 1)
    _, part = np.unique(parent_and_type + (parent_and_type & 1), return_inverse=True)
    pair = part * len(states) + owner
    metric = parent_and_type & 31
    value = window(states.data, F32)[at + _VALUE].astype(np.float64)
    is_rate = (metric % 2 == 0) & (metric >= 2) & (metric <= 16) & np.isfinite(value) & (value != 0)
    is_value = metric % 2 == 1
    _, values, rates = np.intersect1d(pair[is_value], pair[is_rate], return_indices=True)
    return owner[is_value][values], at[is_value][values], value[is_rate][rates]


def has_part_rates(states: Pdus) -> Mask:
    mask = np.zeros(len(states), np.bool_)
    if some(states.byte(layout.RECORD_COUNT) > 1):
        mask[_values_with_rates(states)[0]] = True
    return mask


def advance_parts(states: Pdus, dt: Floats) -> None:
    """Moves each articulated part on by its own rate record, in place."""
    owner, at, rate = _values_with_rates(states)
    values = window(states.data, F32)
    moved = values[at + _VALUE] + rate * dt[owner]
    is_angle = (states.data[at + 7] & 31 >= 11) & (abs(moved) > 2 * np.pi)
    values[at + _VALUE] = np.where(is_angle, np.fmod(moved, 2 * np.pi), moved)


def scale_part_rates(states: Pdus, factor: float) -> None:
    """For Entity State and its Update alike."""
    first_at = np.where(states.kind == layout.ENTITY_STATE, layout.STATE_BYTES, layout.UPDATE_BYTES)
    _, at = locate_records(states, layout.RECORD_COUNT, first_at)
    metric = states.data[at + 7] & 31
    is_rate = (states.data[at] == ARTICULATED) & (metric % 2 == 0) & (metric >= 2) & (metric <= 16)
    window(states.data, F32)[at[is_rate] + _VALUE] *= factor


def merge_records(known: bytes, update: bytes) -> bytes:
    """An Update may list only what changed: its records replace their like, and the rest stay."""

    def by_identity(records: bytes) -> dict[bytes, bytes]:
        split = [records[at : at + 16] for at in range(0, len(records), 16)]
        return {r[:1] + (r[2:8] if r[0] in (ARTICULATED, ATTACHED) else b""): r for r in split}

    merged = by_identity(known) | by_identity(update)
    return b"".join(list(merged.values())[:_MOST_RECORDS])
