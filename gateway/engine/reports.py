"""Entity reports as whole Entity State PDUs, and how the PDUs of one batch relate to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import Array, Bytes, Floats, Ints, Mask, blocks, some, where
from gateway.dis.datagrams import Datagrams
from gateway.dis.parts import merge_records
from gateway.dis.pdu_types import HAS_SUBJECT
from gateway.dis.pdus import Pdus
from gateway.engine.table import EntityTable

# How a report's time was found. An UNPROVEN stamp is from a clock too new to be trusted, and one
# IN_DOUBT is out of line with its clock.
BY_ARRIVAL, BY_STAMP, UNPROVEN, IN_DOUBT, MADE_HERE = range(5)


@dataclass(slots=True)
class Timing:
    """When each report was valid, on the engine's clock and as a stamp to send onward.

    The fallback is for when the entity's motion shows that a stamp cannot be right.
    """

    basis: Ints
    time: Floats
    stamp: Ints
    fallback_time: Floats
    fallback_stamp: Ints

    def take(self, rows: Any) -> "Timing":
        main = self.basis[rows], self.time[rows], self.stamp[rows]
        return Timing(*main, self.fallback_time[rows], self.fallback_stamp[rows])


@dataclass(slots=True)
class Reports:
    states: Pdus
    slots: Ints
    timing: Timing

    @classmethod
    def made_here(cls, states: Pdus, slots: Ints) -> "Reports":
        """States that are valid at their own `time`."""
        time, stamp = states.time, states.stamps()
        return cls(states, slots, Timing(np.full(len(slots), MADE_HERE), time, stamp, time, stamp))

    def __len__(self) -> int:
        return len(self.slots)

    def take(self, rows: Any) -> "Reports":
        return Reports(self.states.take(rows), self.slots[rows], self.timing.take(rows))


@dataclass(slots=True)
class Context:
    """What filters need to know, as of each PDU's place in the batch."""

    known: Mask  # For each PDU: whether it speaks for an entity whose state is known.
    subject: Array  # For each PDU: that state.
    earlier: Ints  # For each report: the one before it in this batch, or -1.
    before: Array  # For each report: the state that it replaces.


@dataclass(slots=True)
class Intake:
    """One batch, as every route from its endpoint gets it."""

    pdus: Pdus  # In the standard frame.
    raw: Bytes  # The same buffer as it came.
    rows: Ints  # Which PDUs are reports of an entity that has a slot.
    states: Pdus  # Those reports, with each Update merged into a whole state.
    slots: Ints
    timing: Timing | None = None
    context: Context | None = None


def earlier_rows(keys: Ints, eligible: Mask) -> Ints:
    """For each row, the nearest eligible row before it with the same key, or -1."""
    order = keys.argsort(kind="stable")
    latest = np.maximum.accumulate(np.where(eligible[order], np.arange(len(keys)), -1))
    before = np.concatenate([[-1], latest])[:-1]
    found = np.empty(len(keys), np.int64)
    found[order] = np.where((before >= 0) & (keys[order[before]] == keys[order]), order[before], -1)
    return found


def rounds(slots: Ints) -> list[Ints]:
    """Rows in groups that hold no slot twice, with each slot's rows in their order."""
    order = slots.argsort(kind="stable")
    repeats = slots[order[1:]] == slots[order[:-1]]
    if not some(repeats):
        return [np.arange(len(slots))] if len(slots) else []
    index = np.arange(len(slots))
    rank = index - np.maximum.accumulate(np.where(np.append(False, repeats), 0, index))
    return np.split(order[rank.argsort(kind="stable")], np.bincount(rank).cumsum()[:-1])


def has_subject(pdus: Pdus) -> Mask:
    mask: Mask = HAS_SUBJECT[pdus.kind] & (pdus.length >= layout.ENTITY_ID + 6)
    return mask


def latest_subjects(table: EntityTable, pdus: Pdus, rows: Ints) -> tuple[Mask, Array]:
    """Like `table.subjects`, for a batch whose own Entity State the table has yet to see."""
    known, states = table.subjects(pdus, rows)
    is_state = pdus.kind == layout.ENTITY_STATE
    both = np.union1d(rows, where(is_state))
    earlier = earlier_rows(pdus.take(both).keys(), is_state[both])[both.searchsorted(rows)]
    in_batch = earlier >= 0
    states[in_batch] = pdus.take(both[earlier[in_batch]]).states()
    return known | in_batch, states


def context_of(table: EntityTable, intake: Intake) -> Context:
    """Call before the table sees the batch."""
    pdus, own = intake.pdus, intake.states.states()
    rows = where(has_subject(pdus))
    report_at = np.full(len(pdus), -1)
    report_at[intake.rows] = np.arange(len(own))
    found, before = table.subjects(pdus, rows)
    earlier = earlier_rows(pdus.take(rows).keys(), report_at[rows] >= 0)
    earlier = np.where(earlier >= 0, report_at[rows[earlier]], -1)
    before[earlier >= 0] = own[earlier[earlier >= 0]]
    known, subject = np.zeros(len(pdus), np.bool_), np.zeros(len(pdus), layout.STATE)
    known[rows], subject[rows] = found | (earlier >= 0), before
    is_state = pdus.kind == layout.ENTITY_STATE
    known[is_state], subject[is_state] = True, pdus.take(is_state).states()
    subject[intake.rows] = own
    reports = report_at[rows] >= 0
    return Context(known, subject, earlier[reports], before[reports])


def merge_updates(table: EntityTable, reports: Pdus, slots: Ints) -> Pdus:
    """Replaces each Entity State Update with the whole state that it leads to."""
    is_update = reports.kind == layout.ENTITY_STATE_UPDATE
    rows = where(is_update)
    updates, base = reports.take(rows), earlier_rows(slots, ~is_update)[rows]
    stored = table.store.copy_of(slots[rows[base < 0]], 0.0)
    merged = reports.take(base).replacing(where(base < 0), stored).detached()
    if some(updates.byte(layout.RECORD_COUNT)):
        merged = _with_records(merged, updates, list(zip(slots[rows].tolist(), base, strict=True)))
    motion_bytes = layout.UPDATE_BYTES - layout.UPDATE_VELOCITY
    motion = blocks(updates.data, motion_bytes)[updates.start + layout.UPDATE_VELOCITY]
    blocks(merged.data, motion_bytes)[merged.start + layout.VELOCITY] = motion
    merged.set_stamps(updates.stamps())
    merged.uncouple()
    return reports.replacing(rows, merged)


def _with_records(states: Pdus, updates: Pdus, chains: list[tuple[int, int]]) -> Pdus:
    """Updates in one chain follow the same whole state, and build on each other."""
    records_of: dict[tuple[int, int], bytes] = {}
    whole = []
    for row, chain in enumerate(chains):
        state, update = states.pdu(row), updates.pdu(row)
        end = layout.STATE_BYTES + layout.RECORD_BYTES * state[layout.RECORD_COUNT]
        new = update[layout.UPDATE_BYTES :][: layout.RECORD_BYTES * update[layout.RECORD_COUNT]]
        records = records_of.get(chain, state[layout.STATE_BYTES : end])
        records = records_of[chain] = merge_records(records, new) if new else records
        pdu = bytearray(state[: layout.STATE_BYTES] + records + state[end:])[
            : layout.LARGEST_PDU_BYTES
        ]
        pdu[layout.RECORD_COUNT] = len(records) // layout.RECORD_BYTES
        pdu[layout.LENGTH : layout.LENGTH + 2] = len(pdu).to_bytes(2)
        whole.append(bytes(pdu))
    batch = Datagrams.of(whole)
    return Pdus.alone(batch.data.copy(), batch.start, batch.length, 0.0)
