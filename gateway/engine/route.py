"""One route at work: filter, emit mode, delay and outlet, with a count of every PDU."""

import math

import numpy as np

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import layout
from gateway.dis.buffers import Bytes, Ints, Mask, some, where
from gateway.dis.bundles import attached
from gateway.dis.pdu_types import type_name
from gateway.dis.pdus import Pdus
from gateway.dis.timestamps import advanced
from gateway.engine.counters import Counters
from gateway.engine.delay import DelayLine
from gateway.engine.emit.base import Emitter
from gateway.engine.emit.fixed_rate import FixedRate
from gateway.engine.emit.thin import Thin
from gateway.engine.gate import Gate, deactivations
from gateway.engine.outlet import Outgoing, Outlet
from gateway.engine.reports import Intake, Reports
from gateway.engine.source import Source
from gateway.engine.versions import has_no_form_in

_EMITTERS = {"forward": Emitter, "extrapolate": FixedRate, "interpolate": FixedRate, "thin": Thin}


def _without_broken_couples(pdus: Pdus, extensions: Ints, send: Mask) -> Pdus:
    """Clears the coupled bit of PDUs that are sent when their Attribute PDU is not."""
    if not len(rows := extensions[send[extensions - 1] & ~send[extensions]] - 1):
        return pdus
    uncoupled = pdus.take(rows).detached()
    uncoupled.uncouple()
    return pdus.replacing(rows, uncoupled)


class ActiveRoute:
    def __init__(
        self, route: Route, settings: Settings, source: Source, counters: Counters
    ) -> None:
        self.route, self.source, self.counters = route, source, counters
        destinations = {name: settings.endpoints[name] for name in route.to}
        self.outlet = Outlet(
            route.rewrite, source.convention, destinations, source.table.subjects, counters
        )
        self.emitter: Emitter | None = None
        if route.emit.is_timed:
            self.emitter = _EMITTERS[route.emit.mode](route, settings, source.table, counters)
        self._delay = DelayLine(route.emit.delay_s, counters)
        self._gate = Gate(route, source.table)
        self._is_plain = self._gate.is_open and not self.emitter and route.rewrite.version != 6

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
        self.counters.counts["generated"] += len(pdus)
        return self._send(pdus, None, now)

    def _emit(self, intake: Intake, send: Mask, now: float) -> Pdus:
        """Offers the reports in `send` to the emit mode, and clears those that it absorbs."""
        if self.emitter is None or intake.timing is None:
            return intake.pdus
        offered = where(send[intake.rows])
        reports = Reports(intake.states, intake.slots, intake.timing).take(offered)
        rows = intake.rows[offered]
        is_update = intake.pdus.kind[rows] == layout.ENTITY_STATE_UPDATE
        send[rows], changed, states = self.emitter.accept(reports, is_update, now)
        if some(changed := changed & send[rows]):
            return intake.pdus.replacing(rows[changed], states.take(changed))
        return intake.pdus

    def receive(self, intake: Intake, now: float) -> list[Outgoing]:
        pdus, counts = intake.pdus, self.counters.counts
        counts["received"] += len(pdus)
        if self._is_plain:
            counts["forwarded"] += len(pdus)
            return self.outlet.send(pdus, intake.raw)
        intake, keep, ending = self._gate.screen(intake)
        counts["filtered"] += int(np.count_nonzero(~keep))
        if some(formless := keep & has_no_form_in(pdus, self.route.rewrite.version)):
            detail = f"{type_name(pdus.kind[formless][0])} does not exist in DIS 6"
            self.counters.drop("not_in_version", int(formless.sum()), detail)
            keep &= ~formless
        send = keep | ending
        out = self._emit(intake, send, now)
        counts["forwarded"] += int(np.count_nonzero(keep & send))
        counts["absorbed"] += int(np.count_nonzero(keep & ~send))
        counts["generated"] += int(np.count_nonzero(ending & send))
        out = _without_broken_couples(out, where(attached(pdus)), send)
        return self._send(out.take(send), intake.raw, now)

    def tick(self, now: float) -> list[Outgoing]:
        outgoing = self.release(now)
        if self.emitter and self.emitter.deadline <= now and (pdus := self.emitter.tick(now)):
            self.counters.counts["generated"] += len(pdus)
            outgoing += self.outlet.send(pdus)
        return outgoing

    def expire(self, slots: Ints, now: float) -> list[Outgoing]:
        self._gate.forget(slots)
        return self._generate(self.emitter.expire(slots, now), now) if self.emitter else []

    def forget(self, slots: Ints) -> None:
        self._gate.forget(slots)
        if self.emitter:
            self.emitter.forget(slots)

    def hold(self, slots: Ints, held: bool, now: float) -> list[Outgoing]:
        return self._generate(self.emitter.hold(slots, held, now), now) if self.emitter else []

    def last_sent(self, slot: int, now: float) -> dict[str, Pdus]:
        """An entity's state as each destination has it, rebuilt so that sending pays nothing."""
        slots = np.array([slot])
        if not self._gate.carries(slots)[0]:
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
        inside = self._gate.judge_known(slots)
        if old is not None and len(gone := slots[old._gate.carries(slots) & ~inside]):
            stamps = advanced(table.store.view(gone).stamps(), now - table.seen[gone])
            self.counters.counts["generated"] += len(gone)
            outgoing = old.outlet.send(deactivations(table.states(gone), stamps, now))
        if self.emitter is not None and len(slots := slots[inside]):
            states = table.store.copy_of(slots, now)
            states.time = table.seen[slots]
            known = Reports.made_here(states, slots)
            outgoing += self._generate(self.emitter.adopt(known, now), now)
        return outgoing
