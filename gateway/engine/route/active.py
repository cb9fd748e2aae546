"""One route at work: filter, emit mode, delay and outlet, with a count of every PDU.

A route does not decide whether an entity is alive. It is told, and keeps only the set of
entities that it carries, which are those that its destinations have from it.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis.datagrams import address_text
from gateway.dis.layout import ENTITY_STATE
from gateway.dis.pdu_types import type_name
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import DEACTIVATED, LATEST, STALE, Entity, News
from gateway.engine.intake.loops import LOOP
from gateway.engine.intake.marks import Marks
from gateway.engine.intake.source import Source
from gateway.engine.pdu import Parcel, Pdu
from gateway.engine.route.delay import DelayLine
from gateway.engine.route.emit.fixed_rate import FixedRate
from gateway.engine.route.emit.forward import Emitter, Forward
from gateway.engine.route.emit.thin import Thin
from gateway.engine.route.filter import Filter
from gateway.engine.route.outlet import Outlet
from gateway.engine.route.renaming import Renaming
from gateway.engine.route.rewrite import Rewriter
from gateway.engine.route.versions import has_no_form_in

_EMITTERS: dict[str, type[Forward | FixedRate | Thin]] = {
    "forward": Forward,
    "extrapolate": FixedRate,
    "interpolate": FixedRate,
    "thin": Thin,
}


class ActiveRoute:
    def __init__(self, route: Route, settings: Settings, source: Source, counters: Counters):
        self.route, self.source, self.counters = route, source, counters
        self._counts = counters.counts
        self._filter = Filter(route.allow, route.deny)
        self.wants_state = self._filter.passes_state
        self._formless = {
            kind for kind in range(256) if has_no_form_in(kind, route.rewrite.version)
        }
        self.emitter: Emitter = _EMITTERS[route.emit.mode](route, settings, counters)
        self._delay = DelayLine(route.emit.delay_s, counters) if route.emit.delay_s else None
        self.renaming = Renaming(route.rewrite)
        self._preview = Rewriter(route.rewrite, Counters("", (), lambda notice: None))
        self._sent_marks = Marks()
        self.carried: set[int] = set()
        self.outbox: list[Pdu] = []
        self._source_frame = source.convention
        self.aim(settings, route.to)

    def aim(self, settings: Settings, names: Iterable[str]) -> None:
        self.to = {name: settings.endpoints[name] for name in names}
        self.outlet = Outlet(self.route.rewrite, self._source_frame, self.to, self.counters)

    def keys_sent_as(self, sent: int) -> list[int]:
        return self.renaming.keys_sent_as(sent, self.source.table.exercises)

    def _lacks_form(self, pdu: Pdu) -> bool:
        if pdu.kind in self._formless:
            detail = f"{type_name(pdu.kind)} does not exist in DIS 6"
            self.counters.drop("not_in_version", pdu.count, detail)
        return pdu.kind in self._formless

    def _repeats(self, event: Pdu) -> bool:
        """A rewrite can make an event that has come round the same as the one that went out."""
        guard = self.source.guard
        if not (self.outlet.rewrites and guard.is_on):
            return False
        sent = self._preview.apply(event.data)
        if guard.refuses_rewritten(event, sent, self._sent_marks):
            detail = f"{type_name(event.kind)}, once rewritten, is a copy of another"
            self.counters.drop(LOOP, event.count, detail, address_text(event.sender))
            return True
        if self.renaming.is_final(sent):  # If it came back, it would look new to the source.
            guard.claim(sent, event.time)
        return False

    def _screen_attribute(self, pdu: Pdu, attribute: Pdu) -> Pdu:
        """It goes with the PDU that it extends, unless it is denied itself."""
        if self._filter.denies(attribute.data, attribute.data):
            self._counts["filtered"] += 1
        elif not self._lacks_form(attribute):
            return pdu
        return pdu.uncoupled()

    def offer(self, pdu: Pdu) -> bool:
        """Returns True if the PDU's entity is carried and must now be dismissed."""
        entity, news, counts = pdu.entity, pdu.news, self._counts
        passes = is_wanted = entity is not None and self.wants_state(entity.state)
        if pdu.kind != ENTITY_STATE or news is STALE:
            # Neither an old report nor a rule against Updates says anything about the entity.
            passes = self._filter.passes(pdu.data, pdu.subject or pdu.data)
            passes = passes and (is_wanted or news is not STALE)
        if not passes:
            counts["filtered"] += pdu.count
        elif entity is not None or not (self._lacks_form(pdu) or self._repeats(pdu)):
            count = 1
            if pdu.attribute is not None:
                pdu = self._screen_attribute(pdu, pdu.attribute)
                count = pdu.count
            if entity is None or not is_wanted:
                sent: Pdu | None = pdu
            elif news is LATEST and entity.key in self.carried:
                sent = self.emitter.accept(pdu, entity, False)
            else:
                sent = self._emit_other(pdu, entity)
            if sent is None:
                counts["absorbed"] += count
            else:
                counts["forwarded"] += count
                self.outbox.append(sent)
        if (is_wanted and news is not DEACTIVATED) or entity is None or news is STALE:
            return False
        return entity.key in self.carried

    def _emit_other(self, report: Pdu, entity: Entity) -> Pdu | None:
        """For a report that is stale, or is the first or the last that the route carries."""
        if report.news is STALE:
            if not entity.was_removed:  # A munition's last reports rightly follow its Detonation.
                self.counters.notes["out_of_order"] += 1
            return None if self.emitter.speaks_for_entities else report
        is_first = entity.key not in self.carried
        if report.news is DEACTIVATED:
            self.carried.discard(entity.key)
        else:
            self.carried.add(entity.key)
        return self.emitter.accept(report, entity, is_first)

    def _generate(self, pdu: Pdu) -> None:
        self._counts["generated"] += pdu.count
        self.outbox.append(pdu)

    def restate(self, entity: Entity, now: float, datagram: int) -> None:
        """For an entity that has just been held or released."""
        if state := self.emitter.restate(entity, now):
            self._generate(Pdu.made(state, now, datagram))

    def dismiss(
        self, entity: Entity, why: News | None, now: float, datagram: int, spared: tuple[str, ...]
    ) -> None:
        """Stops carrying an entity. `why` is None where it is the route that has changed.

        The destinations get a deactivation, except those `spared` because they still have it.
        """
        self.carried.remove(entity.key)
        last = self.emitter.end(entity, why, now)
        if last is not None and len(spared) < len(self.to):
            self._generate(replace(Pdu.made(last, now, datagram), spared=spared))

    def adopt(self, before: "ActiveRoute | None", now: float) -> None:
        """After a reload, takes on the entities that were heard before this route existed."""
        shown_ago_s = before.route.emit.delay_s if before else math.inf
        for entity in self.source.table.living():
            if not self.wants_state(entity.state):
                continue
            self.carried.add(entity.key)
            if state := self.emitter.adopt(entity, now, shown_ago_s):
                self._generate(Pdu.made(state, now))

    @property
    def deadline(self) -> float:
        return min(self._delay.deadline if self._delay else math.inf, self.emitter.deadline)

    def take(self) -> list[Pdu]:
        """What is ready to leave, of all that was offered or generated since the last call."""
        pdus, self.outbox = self.outbox, []
        return self._delay.put(pdus) if self._delay and pdus else pdus

    def release(self, now: float) -> list[Pdu]:
        return self._delay.release(now) if self._delay else []

    def tick(self, now: float) -> Parcel:
        """The PDUs that are due, and then the states that the mode has made."""
        states, coupled = self.emitter.tick(now) if self.emitter.deadline <= now else ([], [])
        self._counts["generated"] += len(states) + sum(pdu.count for pdu in coupled)
        # Heartbeats are few, and are the only made-up PDUs that another gateway may take for real.
        for state in states if self.route.emit.mode == "thin" else ():
            self.source.guard.claim_made_up(state, now)
        return Parcel.joined([Parcel.of(self.release(now) + coupled), Parcel.made(states, now)])

    def last_sent(self, entity: Entity, now: float) -> dict[str, bytes]:
        """An entity's state as each destination has it, rebuilt so that sending pays nothing."""
        state = self.emitter.last_sent(entity, now) if entity.key in self.carried else None
        finished = self.outlet.finish(Parcel.made([state] if state else [], now))
        return {name: parcel.payloads[0] for name, parcel in finished}
