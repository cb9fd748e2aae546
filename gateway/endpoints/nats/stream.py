"""What this site publishes on one subject: everything, or what lies in one region.

Each region that a site has asked for has its own subject, so the broker hands a site nothing
else, and its own numbers, so a site gets its PDUs in order and knows how many it has missed.
Regions are judged as a route's `within` is, but a PDU that has no place goes everywhere.
"""

import math

from gateway.config.route import Circle, Rule
from gateway.dis import fields, layout
from gateway.dis.orders import ORDER_TYPES, read_order
from gateway.endpoints.nats.backlog import Backlog
from gateway.engine.entities.entity import DEACTIVATED, STALE, Entity
from gateway.engine.pdu import Pdu
from gateway.engine.route.filter import Filter
from gateway.formats.link import Region

_HAS_A_PLACE = Filter([Rule(within=Circle(lat=0, lon=0, radius=1e9))], [])


def _farewell(entity: Entity) -> bytes:
    """From the last state inside the region, so that nothing from outside goes with it."""
    state = fields.with_stamp(fields.with_records(entity.previous, []), entity.stamp)
    return fields.with_flag(fields.with_coupling(state, False), layout.DEACTIVATED)


class Stream:
    def __init__(self, region: Region | None, backlog: Backlog, living: list[Entity]) -> None:
        self.backlog = backlog
        self.wanted_at = -math.inf  # When a site last asked for it.
        self._filter = None
        if region is not None:
            circle = Circle(lat=region.lat_deg, lon=region.lon_deg, radius=region.radius_m)
            self._filter = Filter([Rule(within=circle)], [])
        # For each entity carried: the numbers of its last whole state and of its last report.
        # Those that were there before the stream take the numbers before its first.
        self._carried = {
            entity.key: (number, number)
            for number, entity in enumerate(living)
            if self._covers(entity.state, entity.state)
        }

    def _covers(self, pdu: bytes, subject: bytes) -> bool:
        return self._filter is None or self._filter.passes(pdu, subject)

    def _concerns(self, pdu: bytes, subject: bytes) -> bool:
        if self._covers(pdu, subject) or not _HAS_A_PLACE.passes(pdu, subject):
            return True
        # A munition that was last seen inside must end there, wherever it detonates.
        order = read_order(pdu) if pdu[layout.PDU_TYPE] in ORDER_TYPES else None
        return order is not None and order.key in self._carried

    def offer(self, pdu: Pdu, payload: bytes) -> None:
        """`payload` is the PDU with whatever is coupled to it, or trails it."""
        entity, backlog, carried = pdu.entity, self.backlog, self._carried
        if entity is None or pdu.news is STALE:
            if self._concerns(pdu.data, pdu.subject or pdu.data):
                backlog.add(payload, pdu.time)
        elif not self._covers(pdu.data, entity.state):
            # One with no previous state has begun anew, so its old self has ended everywhere.
            if carried.pop(entity.key, None) is not None and entity.previous:
                backlog.add(_farewell(entity), pdu.time)
        elif pdu.news is DEACTIVATED:
            carried.pop(entity.key, None)
            backlog.add(payload, pdu.time)
        elif pdu.data[layout.PDU_TYPE] == layout.ENTITY_STATE:
            carried[entity.key] = backlog.end, backlog.end
            backlog.add(payload, pdu.time)
        else:
            if entity.key not in carried:  # An Update means nothing without a whole state.
                carried[entity.key] = backlog.end, backlog.end
                backlog.add(fields.with_coupling(entity.state, False), pdu.time)
            carried[entity.key] = carried[entity.key][0], backlog.end
            backlog.add(payload, pdu.time)

    def forget(self, keys: list[int]) -> None:
        for key in keys:
            self._carried.pop(key, None)

    def number_within(self, key: int, first: int, end: int) -> int | None:
        """Of an entity's last report or last whole state, if a site has missed either."""
        return next((n for n in self._carried.get(key, ()) if first <= n < end), None)

    def missed(self, first: int, end: int) -> list[tuple[int, int]]:
        """The numbers and keys of the entities that a site lacks without these PDUs, in order."""
        numbered = ((self.number_within(key, first, end), key) for key in self._carried)
        return sorted((number, key) for number, key in numbered if number is not None)
