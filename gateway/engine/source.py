"""Everything that happens once to a batch at the endpoint where it arrives."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.frame import STANDARD
from gateway.config.settings import Entities
from gateway.dis import layout, walker
from gateway.dis.buffers import U32, Ints, Mask, blocks, every, read_ints, some, where
from gateway.dis.datagrams import Datagrams, address_text, in_subnets
from gateway.dis.identifiers import id_text
from gateway.dis.pdu_types import IS_REPORT, PDU_TYPES, type_mask, type_name
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import is_deactivated
from gateway.engine.clocks import Clocks
from gateway.engine.conventions import Converter
from gateway.engine.counters import Counters
from gateway.engine.geometry import non_finite
from gateway.engine.loops import LoopGuard
from gateway.engine.reports import (
    Intake,
    context_of,
    earlier_rows,
    latest_subjects,
    merge_updates,
)
from gateway.engine.table import EntityTable

_SWEEP_SPACING_S = 0.25
_LINGER_S = 2.0
_HAS_ADDRESS = type_mask(*(n for n, entry in PDU_TYPES.items() if 12 in entry.addresses))


class Source:
    def __init__(self, counters: Counters, room: Callable[[int], int]) -> None:
        """`room` says how many, of a number of new entities, the engine may hold."""
        self.counters, self._room = counters, room
        self.table = EntityTable()
        self.guard = LoopGuard()
        self.endpoint = Endpoint()
        self.needs_timing = self.needs_context = self.is_watched = False
        self.next_sweep = math.inf
        self._clocks = Clocks(self._timestamps_of, counters)

    def configure(self, endpoint: Endpoint, limits: Entities, longest_delay_s: float) -> None:
        if (endpoint.timestamps, endpoint.senders) != (
            self.endpoint.timestamps,
            self.endpoint.senders,
        ):
            self._clocks = Clocks(self._timestamps_of, self.counters)
        self.endpoint, self._limits = endpoint, limits
        self._linger_s = _LINGER_S + longest_delay_s
        subjects = partial(latest_subjects, self.table)
        conventions = {sender: endpoint.convention(sender) for sender in (None, *endpoint.senders)}
        self._converters = {
            sender: Converter(convention, subjects, self.counters)
            for sender, convention in conventions.items()
        }
        distinct = set(conventions.values())
        self._converts = distinct != {STANDARD}
        self.convention = endpoint.convention() if len(distinct) == 1 else None
        if self.next_sweep < math.inf:
            self.next_sweep = -math.inf

    def _timestamps_of(self, sender: int) -> str:
        own = self.endpoint.senders.get(sender)
        return (own and own.timestamps) or self.endpoint.timestamps

    def _without(self, pdus: Pdus, bad: Mask, reason: str, detail: str) -> Pdus:
        first = int(bad.argmax())
        detail = f"{type_name(pdus.kind[first])} {detail}"
        self.counters.drop(reason, int(bad.sum()), detail, pdus.sender_text(first))
        return pdus.take(~bad)

    def _walk(self, batch: Datagrams) -> Pdus:
        counts = self.counters.counts
        counts["datagrams_in"] += len(batch)
        counts["bytes_in"] += sum(batch.length.tolist())
        if self.endpoint.allow_sources:
            allowed = in_subnets(batch.sender, self.endpoint.allow_sources)
            if refused := len(batch) - int(np.count_nonzero(allowed)):
                sender = address_text(batch.sender[allowed.argmin()])
                self.counters.drop("source_not_allowed", refused, "not in allow_sources", sender)
                counts["received"] += refused
                batch = batch.take(allowed)
        pdus, faults = walker.walk(batch)
        counts["received"] += len(pdus)
        for reason in {fault.reason for fault in faults}:
            alike = [fault for fault in faults if fault.reason == reason]
            tell = self.counters.drop if reason in walker.DROPS else self.counters.warn
            tell(reason, len(alike), alike[0].detail, address_text(batch.sender[alike[0].datagram]))
            counts["received"] += len(alike) * (reason in walker.DROPS)
        return pdus

    def _into_standard(self, pdus: Pdus) -> None:
        if self.convention is not None:
            self._converters[None].into_standard(pdus)
            return
        rows = where(_HAS_ADDRESS[pdus.kind] & (pdus.length >= layout.ENTITY_ID + 4))
        sender = np.full(len(pdus), -1)
        sender[rows] = read_ints(pdus.data, pdus.start[rows] + layout.ENTITY_ID, U32)
        sender[~np.isin(sender, list(self.endpoint.senders))] = -1
        for each in np.unique(sender).tolist():
            self._converters[None if each < 0 else each].into_standard(pdus.take(sender == each))

    def _places_for(self, wanted: int) -> int:
        return max(min(self._room(wanted), 2 * self._limits.limit - len(self.table.slots)), 0)

    def can_track_one(self, key: int, time: float) -> bool:
        """Not if the entity would be refused, or would bring a sweep forward."""
        is_swept_in_time = self.next_sweep <= time + self._limits.timeout
        return self.table.is_live(key) or (is_swept_in_time and self._places_for(1) > 0)

    def track_one(self, key: int, state: bytes, as_received: bytes, time: float) -> None:
        self.table.update_one(key, state, time, as_received if self.is_watched else None)
        counts = self.counters.counts
        counts["datagrams_in"] += 1
        counts["bytes_in"] += len(state)
        counts["received"] += 1
        counts["accepted"] += 1

    def _admit(self, reports: Pdus, keys: Ints, slots: Ints) -> tuple[Ints, Mask]:
        """Slots for new entities, first come first served, and which reports are refused."""
        table = self.table
        is_state, was_live = reports.kind == layout.ENTITY_STATE, table.live[slots]
        wanting = is_state & ~was_live
        new, first = np.unique(keys[wanting], return_index=True)
        new = new[first.argsort()][: self._places_for(len(new))]
        table.add(new[table.find(new) < 0])
        admitted = was_live | np.isin(keys, new)
        refused = wanting & ~admitted
        refused[refused] = ~is_deactivated(reports.take(refused))
        has_state = is_state | was_live | (earlier_rows(keys, is_state) >= 0)
        return np.where(admitted & has_state, table.find(keys), -1), refused

    def ingest(self, batch: Datagrams, utc_offset: float) -> Intake | None:
        pdus = self._walk(batch)
        if self.guard.is_on and some(looped := self.guard.looped(pdus)):
            detail = "is a copy that came round through another gateway, or two senders share an ID"
            pdus = self._without(pdus, looped, "loop", detail)
        raw = pdus.data
        if self._converts:
            pdus = pdus.copy()
            self._into_standard(pdus)
        if (bad := non_finite(pdus)) is not None:
            detail = (
                "has a position or attitude that is not finite, or not in this endpoint's frame"
            )
            pdus = self._without(pdus, np.isin(np.arange(len(pdus)), bad), "non_finite", detail)

        rows = where(IS_REPORT[pdus.kind])
        reports = pdus if len(rows) == len(pdus) else pdus.take(rows)
        keys = reports.keys()
        slots = self.table.find(keys)
        if not every(self.table.live[slots]):
            slots, refused = self._admit(reports, keys, slots)
            tracked = np.zeros(len(pdus), np.bool_)
            tracked[rows] = slots >= 0
            if some(refused):
                bad_rows = np.isin(np.arange(len(pdus)), rows[refused])
                detail = f"for {id_text(keys[refused][0])} is past entities.limit"
                pdus, tracked = (
                    self._without(pdus, bad_rows, "entity_limit", detail),
                    tracked[~bad_rows],
                )
            rows, keys, slots = where(tracked), keys[slots >= 0], slots[slots >= 0]
            reports = pdus.take(rows)
            if len(rows):
                soonest = float(reports.time.min()) + min(self._limits.timeout, self._linger_s)
                self.next_sweep = min(self.next_sweep, soonest)
        self.counters.counts["accepted"] += len(pdus)
        if not len(pdus):
            return None
        return self._track(Intake(pdus, raw, rows, reports, slots), keys, utc_offset)

    def _track(self, intake: Intake, keys: Ints, utc_offset: float) -> Intake:
        reports, table = intake.states, self.table
        is_update = reports.kind == layout.ENTITY_STATE_UPDATE
        if some(is_update):
            intake.states = merge_updates(table, reports, intake.slots)
        if self.needs_context:
            intake.context = context_of(table, intake)
        if self.needs_timing and len(reports):
            intake.timing = self._clocks.time(intake.states, keys, utc_offset)
        if self.is_watched:
            at = reports.start + np.where(is_update, layout.UPDATE_ORIENTATION, layout.ORIENTATION)
            table.remember_for_monitor(intake.slots, blocks(intake.raw, 12)[at])
        table.update(intake.slots, intake.states)
        return intake

    def sweep(self, now: float) -> tuple[Ints, Ints]:
        """Ends silent entities. Returns them, and the slots that are ready to be removed."""
        table, limits = self.table, self._limits
        due = table.seen + np.where(table.live, limits.timeout, self._linger_s)
        overdue = where((due <= now) & table.live)
        patient = overdue[table.may_stay_silent(overdue)]
        due[patient] += max(limits.stationary_timeout - limits.timeout, 0.0)
        silent, spent = where((due <= now) & table.live), where((due <= now) & ~table.live)
        table.live[silent], table.seen[silent] = False, now
        due[silent], due[spent] = now + self._linger_s, math.inf
        # A patient entity may start to move, and then fall silent, before its long wait is over.
        due[patient] = np.minimum(due[patient], now + limits.timeout)
        self.next_sweep = max(float(due.min()), now + _SWEEP_SPACING_S)
        if len(silent):
            self.counters.notes["timed_out"] += len(silent)
        self._clocks.forget_idle(now)
        return silent, spent
