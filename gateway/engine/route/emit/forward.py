"""What a route asks of its emit mode, and the mode that sends each report as it comes."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import fields, layout, timestamps
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import DEACTIVATED, LATEST, Entity, News
from gateway.engine.pdu import Pdu


class Tick(NamedTuple):
    """States that a mode has made. They are many and alike, so they stay plain bytes."""

    states: list[bytes]
    coupled: list[Pdu]  # Those that take an Attribute PDU with them.


class Emitter(ABC):
    # Whether the far side sees this mode's own account of an entity, rather than the sender's.
    speaks_for_entities = True
    deadline = math.inf

    def __init__(self, route: Route, settings: Settings, counters: Counters) -> None:
        self._emit, self._counters = route.emit, counters
        self._derives = route.emit.derive_rates

    @abstractmethod
    def accept(self, report: Pdu, entity: Entity, is_first: bool) -> Pdu | None:
        """Takes an entity's latest report. Returns what goes out for it now."""

    @abstractmethod
    def end(self, entity: Entity, why: News | None, now: float) -> bytes | None:
        """Forgets an entity that has no last report to send. Returns one, if the mode makes it."""

    @abstractmethod
    def last_sent(self, entity: Entity, now: float) -> bytes | None: ...

    def restate(self, entity: Entity, now: float) -> bytes | None:
        """Takes a change of hold. Returns the state that goes out for it now."""
        return None

    def adopt(self, entity: Entity, now: float, shown_ago_s: float) -> bytes | None:
        """Takes on an entity that the route before this one showed so far in the past."""
        return None

    def tick(self, now: float) -> Tick:
        return Tick([], [])


class Forward(Emitter):
    speaks_for_entities = False

    def accept(self, report: Pdu, entity: Entity, is_first: bool) -> Pdu:
        fix = entity.fix if self._derives else None
        # An Update has no room for the rates.
        if fix is None or fix.derived is fix.state or fix.state is not report.data:
            return report
        return report.changed(fix.derived, report.attribute)

    def end(self, entity: Entity, why: News | None, now: float) -> bytes | None:
        """Only for an entity that the route cuts off, while its sender goes on."""
        if why not in (None, LATEST, DEACTIVATED):
            return None
        # From the last state that passed, so that nothing filtered leaks with it.
        state = fields.with_records(entity.state if why is None else entity.previous, [])
        state = fields.with_stamp(state, timestamps.advanced(entity.stamp, now - entity.seen))
        return fields.with_flag(fields.with_coupling(state, False), layout.DEACTIVATED)

    def last_sent(self, entity: Entity, now: float) -> bytes:
        return entity.state
