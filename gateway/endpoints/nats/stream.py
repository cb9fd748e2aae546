"""What this site publishes on one subject: all of its PDUs, or those that lie in one region.

Each region that a site wants has its own subject, so that the broker sends that site nothing else.
It also has its own sequence numbers, so that the site can tell how many PDUs it has missed.
A region is tested like a route's `within`, except that a PDU without a position goes everywhere.
"""

import math

from gateway.config.route import Circle
from gateway.dis import fields, layout
from gateway.dis.siman import COMMAND_TYPES, read_command
from gateway.endpoints.nats.backlog import Backlog
from gateway.engine.bundle import alone
from gateway.engine.conditions import is_within
from gateway.engine.entities.entity import ENDED, Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.source import StreamItem
from gateway.formats.link import Region

# This circle holds the whole world, so only a PDU without a position lies outside it.
_has_position = is_within(Circle(lat=0, lon=0, radius=1e9))


class Stream:
    """The PDUs for one region, or for everywhere, and the entities that they have reported."""

    def __init__(self, region: Region | None, backlog: Backlog, living: list[Entity]) -> None:
        self.backlog = backlog
        self.wanted_at = -math.inf  # When a site last asked for it.
        self._is_inside = None
        if region is not None:
            circle = Circle(lat=region.lat_deg, lon=region.lon_deg, radius=region.radius_m)
            self._is_inside = is_within(circle)
        # For each entity in the stream: the sequence numbers of its last Entity State, and of its
        # last report of any kind. Entities older than the stream get numbers below its first.
        self._carried = {
            entity.key: (number, number)
            for number, entity in enumerate(living)
            if self._covers(entity.as_report())
        }

    def _covers(self, pdu: RoutedPdu) -> bool:
        return self._is_inside is None or self._is_inside(pdu)

    def _concerns(self, pdu: RoutedPdu) -> bool:
        if self._covers(pdu) or not _has_position(pdu):
            return True
        # A munition that was last seen inside must end there, wherever it detonates.
        command = read_command(pdu.data) if pdu.kind in COMMAND_TYPES else None
        return command is not None and command.key in self._carried

    def _add(self, pdu: RoutedPdu) -> None:
        self.backlog.add(alone(pdu).payload, pdu.time)

    def offer(self, item: StreamItem) -> None:
        """Takes an item of the publisher's source, and adds its PDU if that belongs here."""
        if isinstance(item, RoutedPdu):
            if self._concerns(item):
                self._add(item)
            return
        if item.report is not None:
            self._offer_report(item, item.report)
        if item.kind is ENDED:
            self._carried.pop(item.entity.key, None)

    def _offer_report(self, event: EntityEvent, report: RoutedPdu) -> None:
        entity, backlog, carried = event.entity, self.backlog, self._carried
        if not self._covers(report):
            if carried.pop(entity.key, None) is not None:
                # It ends at its last state inside the region, to reveal nothing from outside.
                last = fields.with_stamp(entity.previous, entity.stamp)
                backlog.add(fields.deactivation_of(last), report.time)
            return
        if report.kind == layout.ENTITY_STATE:
            carried[entity.key] = backlog.end, backlog.end
        elif event.kind is not ENDED:
            if entity.key not in carried:  # An Update is useless without an Entity State.
                carried[entity.key] = backlog.end, backlog.end
                backlog.add(fields.with_coupling(entity.state, False), report.time)
            carried[entity.key] = carried[entity.key][0], backlog.end
        self._add(report)

    def report_number_in(self, key: int, first: int, end: int) -> int | None:
        """Returns the number of an entity's last Entity State or last report, if it is in range."""
        return next((n for n in self._carried.get(key, ()) if first <= n < end), None)

    def entities_reported_in(self, first: int, end: int) -> list[tuple[int, int]]:
        """Returns the number and key of each entity that a site lacks if it lost this range."""
        numbered = ((self.report_number_in(key, first, end), key) for key in self._carried)
        return sorted((number, key) for number, key in numbered if number is not None)
