"""The first half of a route: it selects from its source's stream, emits, and counts every PDU.

A route does not decide whether an entity is alive, because its source tells it. It keeps only the
keys of the entities that it carries. Its `Delivery` takes over from the emit mode.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from gateway.config.route import Route as RouteSettings
from gateway.config.settings import Body
from gateway.dis import fields
from gateway.dis.datagrams import Datagram, address_text
from gateway.dis.layout import ENTITY_STATE
from gateway.dis.pdu_types import type_name
from gateway.engine.counters import Counters, Drop
from gateway.engine.delivery import Delivery
from gateway.engine.emit import EMITTERS
from gateway.engine.emit.emitter import Emitter, EmitterSetup
from gateway.engine.emit.forward import Forward
from gateway.engine.entities.entity import ENDED, UPDATED, Cause, Entity, EntityEvent
from gateway.engine.filter import ActiveRule, Filter
from gateway.engine.loops import Proofs
from gateway.engine.mutes import Mutes
from gateway.engine.output import Output
from gateway.engine.pdu import RoutedPdu, count_of
from gateway.engine.probing import Prober
from gateway.engine.source import Source, StreamItem
from gateway.engine.versions import has_no_form_in

Refusal = ActiveRule | Drop

_NOT_IN_VERSION = Drop("not_in_version", "does not exist in DIS 6")
_LOOP = Drop("loop", "is a copy that came round a proven loop")


@dataclass
class Shared:
    """What all the routes of one engine have in common."""

    mutes: Mutes
    proofs: Proofs
    # Is told of each Start, Stop, Remove Entity and Detonation that a source's route sends.
    on_command: Callable[[Source, Output, RoutedPdu], None]
    bodies: Sequence[Body] = ()
    defends_loops: bool = True


class Route:
    """A configured route with its state. A reload keeps the object, and calls `configure` again."""

    def __init__(self, source: Source, counters: Counters, shared: Shared) -> None:
        self.source, self.counters, self._shared = source, counters, shared
        self._counts, self._mutes = counters.counts, shared.mutes
        self.carried: set[int] = set()  # The keys of the live entities that pass.
        self.filter = Filter((), ())
        self.emitter: Emitter = Forward(counters)
        self.delivery = Delivery(self, counters, partial(shared.on_command, source))
        self._prober = Prober(self, shared.proofs)
        self.is_in_loop = False  # One of its own probes has come back lately.

    def configure(self, settings: RouteSettings, outputs: list[Output], now: float) -> None:
        """Applies the first settings, or a reload's.

        Whatever the new settings leave alone goes on undisturbed, including the PDUs that are
        waiting out the delay and the path on which each entity is being shown.
        """
        self.settings, earlier = settings, self.filter
        self.filter = Filter(settings.allow, settings.deny)
        self.filter.keep_counts_of(earlier)
        version = settings.rewrite.version
        self._not_in_version = {kind for kind in range(256) if has_no_form_in(kind, version)}
        wanted = self._give_up_refused(now, Cause.RELOAD)
        deactivations = (
            (entity.key, _deactivation(self.emitter.last_sent(entity, now), entity, now))
            for entity in self._carried_entities()
        )
        self.delivery.configure(settings.rewrite, outputs, deactivations)
        self._prober.configure(outputs, settings.emit.delay_s, self._shared.defends_loops)
        has_new_emitter = self._set_up_emitter(now)
        for entity in wanted:
            if has_new_emitter or entity.key not in self.carried:
                self._restate(EntityEvent(UPDATED, entity, now, cause=Cause.RELOAD))

    def follow_mutes(self, now: float) -> None:
        """Gives up the entities that are muted now, and takes back those that no longer are."""
        for entity in self._give_up_refused(now, Cause.MUTE):
            if entity.key not in self.carried:
                self._restate(EntityEvent(UPDATED, entity, now, cause=Cause.MUTE))

    def _give_up_refused(self, now: float, cause: Cause) -> list[Entity]:
        """Deactivates the live entities that no longer pass, and returns those that do pass."""
        wanted = []
        for entity in self.source.table.living():
            if self.refusal_of(entity.as_report()) is None:
                wanted.append(entity)
            elif entity.key in self.carried:
                self._deactivate(EntityEvent(ENDED, entity, now, cause=cause))
        return wanted

    def _set_up_emitter(self, now: float) -> bool:
        """Gives the route the mode that it should have now. Returns whether the emitter is new."""
        emit = self.settings.emit
        # States that are made up in a loop would come back, and keep their entities alive.
        acts_as_forward = self.is_in_loop and emit.has_fixed_rate
        mode = Forward if acts_as_forward else EMITTERS[emit.mode]
        if is_new := type(self.emitter) is not mode:
            self.emitter = mode(self.counters)
        destinations = [output.endpoint for output in self.delivery.outputs]
        self.emitter.configure(EmitterSetup(emit, self._shared.bodies, destinations), now)
        self.delivery.line.delay_s = 0.0 if acts_as_forward else emit.delay_s
        return is_new

    def close(self, now: float) -> None:
        """For a route that a reload removes: gives up every entity, and sends what is waiting."""
        for entity in self._carried_entities():
            self._deactivate(EntityEvent(ENDED, entity, now, cause=Cause.RELOAD))
        self.delivery.send_due(math.inf)

    def _carried_entities(self) -> list[Entity]:
        return [each for each in self.source.table.living() if each.key in self.carried]

    def refusal_of(self, pdu: RoutedPdu) -> Refusal | None:
        """Returns why the route does not take a PDU, or None if it does. It counts nothing."""
        if self._mutes.rules and (rule := self._mutes.find(pdu)):
            return rule
        if self.filter.rules and (rule := self.filter.judge(pdu)):
            return rule
        return _NOT_IN_VERSION if pdu.kind in self._not_in_version else None

    def handle(self, item: StreamItem, now: float) -> None:
        """Takes the next item of the source's stream.

        A deactivation waits for `delivery.send_due`. Call that once the other routes have had the
        item too, because one of them may take on the entity that this route gives up.
        """
        if self.is_in_loop:
            self._follow_loop(now)
        if isinstance(item, EntityEvent):
            if item.report is not None:
                self._handle_report(item, item.report, now)
            else:
                self._handle_change(item)
        elif item.is_probe:
            self._prober.take(item, now)
            self._follow_loop(now)
        else:
            self._handle_pdu(item, now)

    def _handle_report(self, event: EntityEvent, report: RoutedPdu, now: float) -> None:
        entity = event.entity
        refusal = entity_refusal = self.refusal_of(report)
        if report.kind != ENTITY_STATE:  # A rule against Updates says nothing about their entity.
            entity_refusal = self.refusal_of(entity.as_report())
        is_wanted = entity_refusal is None
        is_taken = self._take(report, refusal, entity if is_wanted else None, now)
        if (event.kind is ENDED or not is_wanted) and entity.key in self.carried:
            if is_wanted and is_taken:  # The sender's own deactivation has just been sent.
                self._release(entity.key, None, event.time)
            else:
                # Where only the loop guard stopped the deactivation, receivers already have it.
                self._deactivate(event, is_silent=is_wanted and refusal is None)

    def _handle_pdu(self, pdu: RoutedPdu, now: float) -> None:
        refusal = self.refusal_of(pdu)
        # An old report must not bring back an entity that a later one has taken out of the route.
        if pdu.superseded and (entity := self.source.table.find(fields.key_of(pdu.data))):
            refusal = refusal or self.refusal_of(entity.as_report())
        self._take(pdu, refusal, None, now)

    def _handle_change(self, event: EntityEvent) -> None:
        """Follows an event that no report brings, such as a timeout or a freeze."""
        is_carried = event.entity.key in self.carried
        if event.kind is ENDED or self.refusal_of(event.entity.as_report()):
            if is_carried:
                # In a loop, an entity that times out here may be alive by another path.
                is_in_doubt = self.is_in_loop and event.cause is Cause.TIMEOUT
                self._deactivate(event, is_silent=is_in_doubt or event.cause is Cause.HANDOVER)
        elif event.cause is Cause.OVERDUE:
            if is_carried and self.settings.emit.derive_rates:
                self._restate(event)
        elif is_carried or event.cause is Cause.REPORT:
            # With this cause, the table has accepted a report that it first took for out of order,
            # or has corrected the time of the last one.
            self._restate(event)

    def _take(
        self, pdu: RoutedPdu, refusal: Refusal | None, entity: Entity | None, now: float
    ) -> bool:
        """Counts a PDU, and drops or sends it. A report of `entity` goes to the mode first.

        Returns False if the PDU was dropped.
        """
        count, outputs = pdu.count, self.delivery.outputs
        self._counts["received"] += count
        if refusal is None and self._prober.outputs:
            rewriter = self.delivery.rewriting.quiet_rewriter
            outputs = self._prober.guard.screen(pdu, rewriter, outputs, now)
            if outputs is not self.delivery.outputs:
                refusal = self._note_looped(pdu, outputs, now)
        if refusal is not None:
            self._drop(pdu, refusal)
            return False
        if pdu.attribute or pdu.trailing:
            pdu = self._without_refused_extras(pdu)
            count = pdu.count
        sent: RoutedPdu | None = pdu
        if entity is not None:
            if is_first := entity.key not in self.carried:
                self._carry(entity)
            sent = self.emitter.accept(pdu, entity, is_first)
            if self.is_in_loop and sent is not None:
                sent = pdu  # With the mode's timestamp, it would not be recognised as a copy.
        elif pdu.superseded:
            self.counters.notes[pdu.superseded] += 1
            sent = None if self.emitter.generates_states else pdu
        if sent is None:
            self._counts["absorbed"] += count
        else:
            self._counts["forwarded"] += count
            self.delivery.send(sent, outputs)
        return True

    def _note_looped(self, pdu: RoutedPdu, lacking: Sequence[Output], now: float) -> Drop | None:
        """Takes a copy that came round a loop. It is refused unless some outputs still lack it."""
        if lacking:
            detail = "a looped copy is kept from those destinations that already have it"
            self.counters.warn("loop_in_part", pdu.count, detail, address_text(pdu.datagram.sender))
            return None
        pdu.is_looped = True
        self._follow_loop(now)
        return _LOOP

    def _drop(self, pdu: RoutedPdu, refusal: Refusal) -> None:
        """Counts a PDU that the route does not take, whatever the reason."""
        if isinstance(refusal, ActiveRule):
            refusal.stopped[pdu.kind] += pdu.count
            if refusal.action != "mute":
                self._counts["filtered"] += pdu.count
                return
            refusal = Drop("muted", f"is muted by {refusal.rule}")
        detail = f"{type_name(pdu.kind)} {refusal.detail}"
        self.counters.drop(refusal.reason, pdu.count, detail, address_text(pdu.datagram.sender))

    def _without_refused_extras(self, pdu: RoutedPdu) -> RoutedPdu:
        """Takes off a PDU's Attribute PDU and its trailing bytes, if they may not be sent."""
        if (attribute := pdu.attribute) is not None:
            # An Attribute PDU needs no `allow` rule to go with the PDU that it extends.
            in_version = _NOT_IN_VERSION if attribute.kind in self._not_in_version else None
            if refusal := self.filter.denying_rule(attribute) or in_version:
                self._drop(attribute, refusal)
                pdu = pdu.without_attribute()
        if any((pdu.attribute or pdu).trailing) and (self.filter.rules or self._mutes.rules):
            detail = "bytes after a datagram's last PDU cannot be judged by rules, so are not sent"
            self.counters.warn("trailing_removed", 1, detail, address_text(pdu.datagram.sender))
            pdu = pdu.without_trailing()
        return pdu

    def _carry(self, entity: Entity) -> None:
        self.carried.add(entity.key)
        self.delivery.claim(entity.key)

    def _restate(self, event: EntityEvent) -> None:
        """Tells the mode of a change that no report brings, and sends any state that it returns."""
        if event.entity.key not in self.carried:
            self._carry(event.entity)
        state = self.emitter.restate(event)
        if state is not None and not self.is_in_loop:
            self._counts["generated"] += 1
            self.delivery.send(_generated(state, event.entity, event.time), self.delivery.outputs)

    def _deactivate(self, event: EntityEvent, *, is_silent: bool = False) -> None:
        """Gives up an entity. The outputs get a deactivation if the mode returns a last state."""
        last = self.emitter.end(event)
        deactivation = (
            None if is_silent or last is None else _deactivation(last, event.entity, event.time)
        )
        self._release(event.entity.key, deactivation, event.time)

    def _release(self, key: int, deactivation: RoutedPdu | None, time: float) -> None:
        self.carried.remove(key)
        self.delivery.release(key, deactivation, time)

    def _follow_loop(self, now: float) -> None:
        """Updates `is_in_loop`. When it changes, any mode but `forward` starts again, empty."""
        if self.is_in_loop == (now < self._prober.guard.looped_until):
            return
        self.is_in_loop = not self.is_in_loop
        if self.settings.emit.mode != "forward":
            for key in list(self.carried):
                self._release(key, None, now)
            self.emitter = Forward(self.counters)  # So that even `thin` starts afresh.
            self._set_up_emitter(now)

    @property
    def deadline(self) -> float:
        """When `tick` next has work to do."""
        line = self.delivery.line
        ticks_at = math.inf if self.is_in_loop else self.emitter.deadline
        return min(line.deadline, ticks_at) if line.queue else ticks_at

    def tick(self, now: float) -> None:
        """Sends what has waited out the delay, and then the states that the mode makes."""
        self.delivery.send_due(now)
        if self.emitter.deadline <= now and not self.is_in_loop:
            self.delivery.send_states(states := self.emitter.tick(now))
            self._counts["generated"] += count_of(states)
            if self._prober.outputs:
                self._prober.guard.note_generated(states, self.delivery.outputs, now)

    def last_sent(self, entity: Entity, now: float) -> list[tuple[Output, bytes]]:
        """Returns an entity's state as each output has it. It is rebuilt, and changes nothing."""
        if entity.key not in self.carried:
            return []
        state = RoutedPdu.generated(self.emitter.last_sent(entity, now), now)
        rewritten = [self.delivery.rewriting.apply(state)]
        return [(output, output.in_frame(rewritten)[0].data) for output in self.delivery.outputs]


def _generated(state: bytes, entity: Entity, time: float) -> RoutedPdu:
    """Returns a state as a PDU from its entity's sender, which `convert` writes into a capture."""
    return RoutedPdu(state, ENTITY_STATE, time, Datagram(state, time, entity.sender))


def _deactivation(state: bytes, entity: Entity, time: float) -> RoutedPdu:
    return _generated(fields.deactivation_of(state), entity, time)
