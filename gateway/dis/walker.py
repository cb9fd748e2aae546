"""Splits datagrams into PDUs, repairing the lengths that can be repaired.

`_walk_one` holds the rules. `_walk_regular` is a shortcut over arrays for datagrams with nothing
wrong, and hands every other one to `_walk_one`.
"""

from typing import NamedTuple

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import U16, Ints, Mask, every, ints, read_ints, some, where
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdu_types import type_name
from gateway.dis.pdus import Pdus

# Up to this many datagrams are quicker one at a time.
_FEW = 8
FIXED_BYTES = {
    layout.ENTITY_STATE: layout.STATE_BYTES,
    layout.ENTITY_STATE_UPDATE: layout.UPDATE_BYTES,
}
_FIXED_BYTES_OF_KIND = ints([FIXED_BYTES.get(kind, 0) for kind in range(256)])

DROPS = ("not_dis", "truncated", "bad_length")


class Fault(NamedTuple):
    """One of `DROPS`, which loses a PDU, or `length_repaired` or `trailing_bytes`."""

    reason: str
    datagram: int
    detail: str


class _Step(NamedTuple):
    length: int  # 0 where the PDU is dropped.
    reason: str = ""
    detail: str = ""


def _declared(data: memoryview, at: int) -> int:
    return data[at + layout.LENGTH] << 8 | data[at + layout.LENGTH + 1]


def _begins_pdu(data: memoryview, at: int) -> bool:
    """Whether what follows a PDU is another, rather than trailing bytes."""
    if len(data) - at < layout.HEADER_BYTES:
        return False
    if not layout.OLDEST_VERSION <= data[at] <= layout.NEWEST_VERSION:
        return False
    declared = _declared(data, at)
    same_exercise = data[at + layout.EXERCISE] == data[layout.EXERCISE]
    return declared >= layout.HEADER_BYTES or (declared == 0 and same_exercise)


def _measure(data: memoryview, at: int) -> _Step:
    left, declared, kind = len(data) - at, _declared(data, at), data[at + layout.PDU_TYPE]
    length = declared or left
    if kind in FIXED_BYTES:
        records = data[at + layout.RECORD_COUNT] if left > layout.RECORD_COUNT else 0
        length = FIXED_BYTES[kind] + layout.RECORD_BYTES * records
        if length < declared <= min(left, layout.LARGEST_PDU_BYTES) and not _begins_pdu(
            data, at + length
        ):
            length = declared  # The bytes are there and are no other PDU: a vendor's extension.
    if length > left:
        return _Step(0, "truncated", f"{type_name(kind)} needs {length} bytes, found {left}")
    if length < layout.HEADER_BYTES:
        return _Step(0, "bad_length", f"{type_name(kind)} declares {length} bytes; a header has 12")
    if length != declared:
        detail = f"{type_name(kind)} declares {declared} bytes, has {length}"
        return _Step(length, "length_repaired", detail)
    return _Step(length)


def _walk_one(
    data: memoryview, base: int, index: int, faults: list[Fault]
) -> list[tuple[int, ...]]:
    """Start, length, span, size and datagram of each PDU."""
    end = len(data)
    if not end or not layout.OLDEST_VERSION <= data[0] <= layout.NEWEST_VERSION:
        detail = f"version byte {data[0]}; DIS has 4 to 7" if end else "an empty datagram"
        faults.append(Fault("not_dis", index, detail))
        return []
    if end < layout.HEADER_BYTES:
        faults.append(Fault("truncated", index, f"a header needs 12 bytes, found {end}"))
        return []
    found: list[tuple[int, ...]] = []
    at = 0
    while True:
        length, reason, detail = _measure(data, at)
        if reason:
            faults.append(Fault(reason, index, detail))
        if not length:
            return found
        after = at + length
        if after % 8 and after < end and data[after] == 0:
            after += -after % 8
        if not _begins_pdu(data, after):
            if end - at > length:
                detail = f"{end - at - length} bytes after the last PDU"
                faults.append(Fault("trailing_bytes", index, detail))
            found.append((base + at, length, end - at, end - at, index))
            return found
        found.append((base + at, length, after - at, length, index))
        at = after


def _regular_lengths(batch: Datagrams, at: Ints, left: Ints) -> tuple[Ints, Mask]:
    """The declared length at each place, and whether it can be taken as it stands."""
    data = batch.data
    header = np.minimum(at, len(data) - layout.HEADER_BYTES)
    length = read_ints(data, header + layout.LENGTH, U16)
    version = data[header]
    fixed = _FIXED_BYTES_OF_KIND[data[header + layout.PDU_TYPE]]
    records = data.take(header + layout.RECORD_COUNT, mode="clip").astype(np.int64)
    regular = (version >= layout.OLDEST_VERSION) & (version <= layout.NEWEST_VERSION)
    regular &= (length >= layout.HEADER_BYTES) & (length <= left)
    regular &= (fixed == 0) | (length == fixed + layout.RECORD_BYTES * records)
    return length, regular


def _walk_regular(batch: Datagrams, length: Ints, regular: Mask) -> tuple[Ints, Ints]:
    """Rows like `_walk_one`'s, and the datagrams that are left for it."""
    active, at = np.arange(len(batch)), batch.start
    end = batch.start + batch.length
    finished = np.zeros(len(batch), np.bool_)
    rounds = []
    while True:
        active, at, length = active[regular], at[regular], length[regular]
        after = at + length
        more = after < end[active]
        finished[active[~more]] = True
        filler = (batch.start[active] - after) % 8
        after += filler * (more & (batch.data.take(after, mode="clip") == 0))
        rounds.append(np.stack([at, length, after - at, length, active], axis=1))
        active, at = active[more], after[more]
        if len(active) <= _FEW:
            rows = np.concatenate(rounds)
            return rows[finished[rows[:, 4]]], where(~finished)
        length, regular = _regular_lengths(batch, at, end[active] - at)


def walk(batch: Datagrams) -> tuple[Pdus, list[Fault]]:
    data, count = batch.data, len(batch)
    faults: list[Fault] = []
    regular_rows = None
    others = list(range(count)) if count <= _FEW or len(data) < layout.HEADER_BYTES else None
    if others is None:
        length, regular = _regular_lengths(batch, batch.start, batch.length)
        if every(regular) and not some(length != batch.length):
            kind = data[batch.start + layout.PDU_TYPE]
            columns = batch.start, length, length, length, kind, np.arange(count)
            return Pdus(data, *columns, batch.time, batch.sender), faults
        regular_rows, left_over = _walk_regular(batch, length, regular)
        others = left_over.tolist()
    found = []
    for index in others:
        base = batch.start.item(index)
        found += _walk_one(data.data[base : base + batch.length.item(index)], base, index, faults)
    rows = ints(found).reshape(-1, 5)
    if regular_rows is not None:
        rows = np.concatenate([regular_rows, rows])
        rows = rows[rows[:, 4].argsort(kind="stable")]
    start, length, span, size, datagram = rows.T
    if any(fault.reason == "length_repaired" for fault in faults):
        data = data.copy()
        data[start + layout.LENGTH], data[start + layout.LENGTH + 1] = length >> 8, length & 0xFF
    kind = data[start + layout.PDU_TYPE]
    pdus = Pdus(data, start, length, span, size, kind, datagram, batch.time[datagram], batch.sender)
    return pdus, faults
