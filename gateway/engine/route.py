"""One route at work: filter, emit mode, delay and outlet, with a count of every PDU."""

import math
from dataclasses import replace

import numpy as np

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import layout
from gateway.dis.buffers import Array, Bytes, Floats, Ints, Mask, some, where
from gateway.dis.bundles import attached
from gateway.dis.pdu_types import type_name
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import is_deactivated
from gateway.dis.timestamps import advanced
from gateway.engine.delay import DelayLine
from gateway.engine.emit.base import Emitter
from gateway.engine.emit.fixed_rate import FixedRate
from gateway.engine.emit.thin import Thin
from gateway.engine.filters import passes
from gateway.engine.ledger import Ledger
from gateway.engine.outlet import Outgoing, Outlet
from gateway.engine.reports import MADE_HERE, Context, Intake, Reports
from gateway.engine.source import Source
from gateway.engine.storage import Columns
from gateway.engine.versions import has_no_form_in

_EMITTERS = {"forward": Emitter, "extrapolate": FixedRate, "interpolate": FixedRate, "thin": Thin}


def _deactivations(states: Array, stamps: Ints, time: float | Floats) -> Pdus:
    states["record_count"], states["length"] = 0, layout.STATE_BYTES
    last = Pdus.of_states(states, time)
    last.uncouple()
    last.set_stamps(stamps)
    last.set_flag(layout.DEACTIVATED)
    return last


class ActiveRoute(Columns):
    def __init__(self, route: Route, settings: Settings, source: Source, ledger: Ledger) -> None:
        super().__init__()
        self.route, self.source, self.ledger = route, source, ledger
        destinations = {name: settings.endpoints[name] for name in route.to}
        self.outlet = Outlet(
            route.rewrite, source.convention, destinations, source.table.subjects, ledger
        )
        self.emitter: Emitter | None = None
        if route.emit.is_timed:
            self.emitter = _EMITTERS[route.emit.mode](route, settings, source.table, ledger)
        self._delay = DelayLine(route.emit.delay_s, ledger)
        self.has_filter = bool(route.allow or route.deny)
        self._is_plain = not (self.has_filter or self.emitter or route.rewrite.version == 6)
        # Whether the far side has the entity; kept only where there is a filter.
        self.passed = self.column("passed", False)

    @property
    def deadline(self) -> float:
        return min(self._delay.deadline, self.emitter.deadline) if self.emitter else math.inf

    def next_round(self) -> float:
        """When the emit mode next begins on all its entities."""
        return self.emitter.next_round() if self.emitter else math.inf

    def _send(self, pdus: Pdus, raw: Bytes | None, now: float) -> list[Outgoing]:
        if not self.route.emit.delay_s:
            return self.outlet.send(pdus, raw)
        self._delay.put(pdus, raw)
        return self.release(now)

    def release(self, now: float) -> list[Outgoing]:
        return [out for due in self._delay.release(now) for out in self.outlet.send(*due)]

    def _generate(self, pdus: Pdus | None, now: float) -> list[Outgoing]:
        if pdus is None:
            return []
        self.ledger.counts["generated"] += len(pdus)
        return self._send(pdus, None, now)

    def _state_passes(self, states: Pdus) -> Mask:
        everyone = np.ones(len(states), np.bool_)
        return passes(self.route.allow, self.route.deny, states, everyone, states.states())

    def _leavers(self, intake: Intake, context: Context, keep: Mask) -> Ints:
        """The reports with which an entity that the far side has stops passing the filter."""
        inside = keep[intake.rows]
        updates = intake.pdus.kind[intake.rows] == layout.ENTITY_STATE_UPDATE
        if some(updates):  # A rule against the PDU type is none against the entity.
            inside[updates] = self._state_passes(intake.states.take(updates))
        present = inside & ~is_deactivated(intake.states)
        self.reserve(self.source.table.slots.issued)
        earlier = context.earlier
        was_present = np.where(earlier >= 0, present[earlier], self.passed[intake.slots])
        self.passed[intake.slots] = present
        return where(was_present & ~inside)

    def receive(self, intake: Intake, now: float) -> list[Outgoing]:
        pdus, counts, route = intake.pdus, self.ledger.counts, self.route
        counts["received"] += len(pdus)
        if self._is_plain:
            counts["forwarded"] += len(pdus)
            return self.outlet.send(pdus, intake.raw)

        keep, states, timing = np.ones(len(pdus), np.bool_), intake.states, intake.timing
        extensions, ending = where(attached(pdus)), np.zeros(len(pdus), np.bool_)
        if self.has_filter and (context := intake.context):
            keep = passes(route.allow, route.deny, pdus, context.known, context.subject)
            counts["filtered"] += len(pdus) - int(np.count_nonzero(keep))
            if len(leavers := self._leavers(intake, context, keep)):
                # Built from the last state that passed, so nothing filtered leaks with it.
                leaving = states.take(leavers)
                last = _deactivations(context.before[leavers], leaving.stamps(), leaving.time)
                pdus, states = (
                    pdus.replacing(intake.rows[leavers], last),
                    states.replacing(leavers, last),
                )
                ending[intake.rows[leavers]] = True
                if timing is not None:
                    timing = replace(
                        timing, basis=np.where(ending[intake.rows], MADE_HERE, timing.basis)
                    )
        if some(formless := keep & has_no_form_in(pdus, route.rewrite.version)):
            detail = f"{type_name(pdus.kind[formless][0])} does not exist in DIS 6"
            self.ledger.drop("not_in_version", int(formless.sum()), detail)
            keep &= ~formless

        send = keep | ending
        if self.emitter is not None and timing is not None:
            offered = where(send[intake.rows])
            reports, rows = (
                Reports(states, intake.slots, timing).take(offered),
                intake.rows[offered],
            )
            is_update = pdus.kind[rows] == layout.ENTITY_STATE_UPDATE
            send[rows], changed, completed = self.emitter.accept(reports, is_update, now)
            if some(changed := changed & send[rows]):
                pdus = pdus.replacing(rows[changed], completed.take(changed))
        forwarded = int(np.count_nonzero(send & keep))
        counts["forwarded"] += forwarded
        counts["absorbed"] += int(np.count_nonzero(keep)) - forwarded
        counts["generated"] += int(np.count_nonzero(send & ending))

        if len(widowed := extensions[send[extensions - 1] & ~send[extensions]] - 1):
            uncoupled = pdus.take(widowed).detached()
            uncoupled.uncouple()
            pdus = pdus.replacing(widowed, uncoupled)
        return self._send(pdus.take(send), intake.raw, now)

    def tick(self, now: float) -> list[Outgoing]:
        outgoing = self.release(now)
        if self.emitter and self.emitter.deadline <= now and (pdus := self.emitter.tick(now)):
            self.ledger.counts["generated"] += len(pdus)
            outgoing += self.outlet.send(pdus)
        return outgoing

    def expire(self, slots: Ints, now: float) -> list[Outgoing]:
        self.reserve(self.source.table.slots.issued)
        self.passed[slots] = False
        return self._generate(self.emitter.expire(slots, now), now) if self.emitter else []

    def forget(self, slots: Ints) -> None:
        self.reserve(self.source.table.slots.issued)
        self.reset(slots)
        if self.emitter:
            self.emitter.forget(slots)

    def hold(self, slots: Ints, held: bool, now: float) -> list[Outgoing]:
        return self._generate(self.emitter.hold(slots, held, now), now) if self.emitter else []

    def carries(self, slots: Ints) -> Mask:
        self.reserve(self.source.table.slots.issued)
        carried: Mask = self.passed[slots] if self.has_filter else self.source.table.live[slots]
        return carried

    def last_sent(self, slot: int, now: float) -> dict[str, Pdus]:
        """An entity's state as each destination has it, rebuilt so that sending pays nothing."""
        slots = np.array([slot])
        if not self.carries(slots)[0]:
            return {}
        state = (
            self.emitter.last_sent(slots, now)
            if self.emitter
            else self.source.table.store.copy_of(slots, now)
        )
        finished = self.outlet.finish(state, None) if len(state) else []
        return {name: out for out, bundle_of in finished for name in bundle_of}

    def take_over(self, old: "ActiveRoute | None", now: float) -> list[Outgoing]:
        """After a reload: carries on with the known entities, and ends those now filtered."""
        table, outgoing = self.source.table, []
        slots = where(table.live)
        states = table.store.copy_of(slots, now)
        inside = self._state_passes(states)
        self.reserve(table.slots.issued)
        self.passed[slots] = inside
        if old is not None and some(leaving := old.carries(slots) & ~inside):
            last = _deactivations(states.take(leaving).states(), states.stamps()[leaving], now)
            last.set_stamps(advanced(last.stamps(), now - table.seen[slots[leaving]]))
            self.ledger.counts["generated"] += len(last)
            outgoing = old.outlet.send(last)
        if self.emitter is not None and some(inside):
            states.time = table.seen[slots]
            known = Reports.made_here(states.take(inside), slots[inside])
            outgoing += self._generate(self.emitter.adopt(known, now), now)
        return outgoing
