"""What this site publishes on one subject: all of its PDUs, or those that lie in one region.

Each region that a site wants has its own subject, so that the broker sends that site nothing else.
It also has its own sequence numbers, so that the site can tell how many PDUs it has missed.
A region is tested like a route's `within`, except that a PDU without a position goes everywhere.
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

# This circle holds the whole world, so only a PDU without a position fails the filter.
_HAS_POSITION = Filter([Rule(within=Circle(lat=0, lon=0, radius=1e9))], [])


def _exit_deactivation(entity: Entity) -> bytes:
    """Deactivates an entity at its last state inside the region, to reveal nothing from outside."""
    state = fields.with_stamp(fields.with_records(entity.previous, []), entity.stamp)
    return fields.with_flag(fields.with_coupling(state, False), layout.DEACTIVATED)


class Stream:
    """The PDUs for one region, or for everywhere, and the entities that they have reported."""

    def __init__(self, region: Region | None, backlog: Backlog, living: list[Entity]) -> None:
        self.backlog = backlog
        self.wanted_at = -math.inf  # When a site last asked for it.
        self._filter = None
        if region is not None:
            circle = Circle(lat=region.lat_deg, lon=region.lon_deg, radius=region.radius_m)
            self._filter = Filter([Rule(within=circle)], [])
        # For each entity in the stream: the sequence numbers of its last Entity State, and of its
        # last report of any kind. Entities older than the stream get numbers below its first.
        self._carried = {
            entity.key: (number, number)
            for number, entity in enumerate(living)
            if self._covers(entity.state, entity.state)
        }

    def _covers(self, pdu: bytes, subject: bytes) -> bool:
        return self._filter is None or self._filter.passes(pdu, subject)

    def _concerns(self, pdu: bytes, subject: bytes) -> bool:
        if self._covers(pdu, subject) or not _HAS_POSITION.passes(pdu, subject):
            return True
        # A munition that was last seen inside must end there, wherever it detonates.
        order = read_order(pdu) if pdu[layout.PDU_TYPE] in ORDER_TYPES else None
        return order is not None and order.key in self._carried

    def offer(self, pdu: Pdu, payload: bytes) -> None:
        """Adds a PDU if it belongs here. `payload` adds its Attribute PDU and trailing bytes."""
        entity, backlog, carried = pdu.entity, self.backlog, self._carried
        if entity is None or pdu.news is STALE:
            if self._concerns(pdu.data, pdu.subject or pdu.data):
                backlog.add(payload, pdu.time)
        elif not self._covers(pdu.data, entity.state):
            # Without a previous state this is a new entity that reuses the ID of one that ended.
            if carried.pop(entity.key, None) is not None and entity.previous:
                backlog.add(_exit_deactivation(entity), pdu.time)
        elif pdu.news is DEACTIVATED:
            carried.pop(entity.key, None)
            backlog.add(payload, pdu.time)
        elif pdu.data[layout.PDU_TYPE] == layout.ENTITY_STATE:
            carried[entity.key] = backlog.end, backlog.end
            backlog.add(payload, pdu.time)
        else:
            if entity.key not in carried:  # An Update is useless without an Entity State.
                carried[entity.key] = backlog.end, backlog.end
                backlog.add(fields.with_coupling(entity.state, False), pdu.time)
            carried[entity.key] = carried[entity.key][0], backlog.end
            backlog.add(payload, pdu.time)

    def forget(self, keys: list[int]) -> None:
        for key in keys:
            self._carried.pop(key, None)

    def report_number_in(self, key: int, first: int, end: int) -> int | None:
        """Returns the number of an entity's last Entity State or last report, if it is in range."""
        return next((n for n in self._carried.get(key, ()) if first <= n < end), None)

    def entities_reported_in(self, first: int, end: int) -> list[tuple[int, int]]:
        """Returns the number and key of each entity that a site lacks if it lost this range."""
        numbered = ((self.report_number_in(key, first, end), key) for key in self._carried)
        return sorted((number, key) for number, key in numbered if number is not None)
