"""Finds out who shot whom in a recording, and which entities were destroyed.

It follows the stream of a `Source`. docs/report.md states the rules for users.
"""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

from gateway.capture.inspect.roster import Identity, Roster, is_destroyed
from gateway.dis import layout, weapon_events
from gateway.engine.entities.entity import EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.source import StreamItem

# This many Fires and Detonations are kept, and as many kills. Later ones are only counted.
MAX_EVENTS = 100_000
# A Detonation can explain a kill for this long. It may also come a little after the kill, since a
# simulator that owns both the shooter and the target can send the two PDUs in either order.
KILL_WINDOW_S, _LATE_DETONATION_S = 10.0, 1.0
_MAX_REMEMBERED = 100_000


@dataclass(slots=True, eq=False)
class WeaponEvent:
    """A Fire or a Detonation, with the entities that it names."""

    time: float
    pdu: bytes
    endpoint: str | None
    shooter: Identity | None
    target: Identity | None
    # For a Detonation this is its Fire, and for a Fire it is its first Detonation.
    partner: "WeaponEvent | None" = None
    kills: list["Kill"] = field(default_factory=list)

    @property
    def is_fire(self) -> bool:
        return self.pdu[layout.PDU_TYPE] == layout.FIRE

    @property
    def detonation(self) -> "WeaponEvent | None":
        return self.partner if self.is_fire else self

    @property
    def flight_s(self) -> float | None:
        return abs(self.partner.time - self.time) if self.partner else None

    @property
    def fired_by(self) -> Identity | None:
        return self.shooter or (self.partner.shooter if self.partner else None)

    @property
    def aimed_at(self) -> Identity | None:
        """A Detonation that missed often names no target, but its Fire does."""
        return self.target or (self.partner.target if self.partner else None)


@dataclass(slots=True, eq=False)
class Kill:
    """The report in which an entity's damage became "destroyed", and the likely cause."""

    time: float
    state: bytes
    victim: Identity
    detonation: WeaponEvent | None = None

    @property
    def shooter(self) -> Identity | None:
        return self.detonation.fired_by if self.detonation else None


def _pairing_keys(ids: weapon_events.EventIds) -> Iterator[Hashable]:
    """Yields what a Fire and its Detonation may have in common, with the best evidence first."""
    if ids.event or ids.munition:
        yield ids.shooter, ids.munition, ids.event
    elif ids.shooter:
        yield ids.shooter, ids.target
    if ids.event and ids.event & 0xFFFF:  # Some simulators leave every event's number at zero.
        yield "event", ids.event
    if ids.munition and ids.munition != ids.shooter:
        yield "munition", ids.munition


def _remember(table: OrderedDict[Any, Any], key: Hashable, value: object) -> None:
    table.pop(key, None)
    table[key] = value
    if len(table) > _MAX_REMEMBERED:
        table.popitem(last=False)


def _is_better_cause(new: WeaponEvent, old: WeaponEvent | None) -> bool:
    """The latest hit is the likeliest cause of a kill. A miss counts only without a recent hit."""
    if old is None or new.time - old.time > KILL_WINDOW_S:
        return True
    return weapon_events.is_hit(new.pdu) or not weapon_events.is_hit(old.pdu)


class EventLog:
    """A recording's Fires, Detonations and kills, in order of time.

    While `is_keeping` is false, as before `--start`, it only learns names and shots in flight.
    """

    def __init__(self) -> None:
        self.roster, self.is_keeping = Roster(), True
        self.weapon_events: list[WeaponEvent] = []
        self.kills: list[Kill] = []
        # These count all events, including those beyond `MAX_EVENTS`. Each is by force.
        self.fires, self.hits, self.losses = (Counter[int | None]() for _ in range(3))
        self.detonations = self.left_out = 0
        self._fires_by_key = OrderedDict[Hashable, WeaponEvent]()
        self._cause_by_target = OrderedDict[int, WeaponEvent]()
        self._kill_by_target = OrderedDict[int, Kill]()

    def add(self, item: StreamItem, endpoint: str | None = None) -> None:
        if isinstance(item, EntityEvent):
            self._add_entity_event(item, endpoint)
        elif item.kind in layout.WEAPON_EVENTS and weapon_events.is_whole(item.data):
            self._add_weapon_event(item, endpoint)

    def _keep(self, events: list[Any], event: WeaponEvent | Kill) -> None:
        if len(events) < MAX_EVENTS:
            events.append(event)
        else:
            self.left_out += 1

    def _add_entity_event(self, event: EntityEvent, endpoint: str | None) -> None:
        identity, state = self.roster.note(event.entity, endpoint), event.entity.state
        was_destroyed, identity.is_destroyed = identity.is_destroyed, is_destroyed(state)
        # Many simulators show a spent munition as destroyed, which is no kill.
        if was_destroyed or not identity.is_destroyed or identity.is_munition:
            return
        kill, cause = (
            Kill(event.time, state[: layout.STATE_BYTES], identity),
            self._cause_by_target.pop(identity.key, None),
        )
        if cause and kill.time - cause.time <= KILL_WINDOW_S:
            kill.detonation = cause
            cause.kills.append(kill)
        else:
            _remember(self._kill_by_target, identity.key, kill)
        if self.is_keeping:
            self.losses[identity.force] += 1
            self._keep(self.kills, kill)

    def _add_weapon_event(self, pdu: RoutedPdu, endpoint: str | None) -> None:
        ids = weapon_events.ids_of(pdu.data)
        shooter, target = self.roster.find(ids.shooter), self.roster.find(ids.target)
        event = WeaponEvent(
            pdu.time, pdu.data[: weapon_events.MAX_BYTES], endpoint, shooter, target
        )
        if event.is_fire:
            for key in _pairing_keys(ids):
                _remember(self._fires_by_key, key, event)
        else:
            self._follow_detonation(event, ids)
        if self.is_keeping:
            force = event.fired_by.force if event.fired_by else None
            self.fires[force] += event.is_fire
            self.detonations += not event.is_fire
            self.hits[force] += not event.is_fire and weapon_events.is_hit(event.pdu)
            self._keep(self.weapon_events, event)

    def _follow_detonation(self, detonation: WeaponEvent, ids: weapon_events.EventIds) -> None:
        if fire := next(filter(None, map(self._fires_by_key.get, _pairing_keys(ids))), None):
            detonation.partner, fire.partner = fire, fire.partner or detonation
        if (target := detonation.aimed_at) is None:
            return
        kill = self._kill_by_target.pop(target.key, None)
        if kill and detonation.time - kill.time <= _LATE_DETONATION_S:
            kill.detonation = detonation
            detonation.kills.append(kill)
        elif _is_better_cause(detonation, self._cause_by_target.get(target.key)):
            _remember(self._cause_by_target, target.key, detonation)

    def engagements(self) -> list[WeaponEvent]:
        """Returns every Fire, and every Detonation that is not the first of one of those Fires."""
        paired = {event.partner for event in self.weapon_events if event.is_fire}
        return [event for event in self.weapon_events if event not in paired]

    def in_order(self) -> list[WeaponEvent | Kill]:
        events: list[WeaponEvent | Kill] = [*self.weapon_events, *self.kills]
        return sorted(events, key=lambda event: event.time)
