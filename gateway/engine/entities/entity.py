"""What is known of one entity, and the events that tell of its life."""

import enum
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.dis import fields, layout, timestamps
from gateway.dis.datagrams import Datagram, PackedAddress
from gateway.engine.pdu import RoutedPdu
from gateway.engine.segment import Segment, TimedState

if TYPE_CHECKING:
    from gateway.engine.clocks import EntityClock
    from gateway.engine.rates import RateEstimate


@dataclass(slots=True)
class Freeze:
    """A record that a Stop/Freeze PDU has frozen an entity."""

    since: float
    moving_reports: int = 0  # How many reports in a row have shown the entity moving all the same.


@dataclass(slots=True, eq=False)
class Entity:
    """One entity at one source. Only the source's table changes it."""

    key: int  # The exercise, site, application and entity number, as `fields.key_of` packs them.
    state: bytes  # The latest report, as a whole Entity State in the standard frame.
    stamp: int  # That report's timestamp.
    seen: float  # When that report arrived.
    sender: PackedAddress
    received: bytes  # That report as it came, which the monitor shows.
    previous: bytes = b""  # The state before it, and when that arrived.
    previous_seen: float = -math.inf
    freeze: Freeze | None = None
    ended_at: float | None = None
    # These are set only where a route dead-reckons the entity, or it has been frozen.
    timed: TimedState | None = None
    clock: "EntityClock | None" = None
    estimate: "RateEstimate | None" = None

    def as_report(self) -> RoutedPdu:
        """Returns the latest state as a report from its sender, for a filter to judge."""
        datagram = Datagram(self.received, self.seen, self.sender)
        return RoutedPdu(self.state, layout.ENTITY_STATE, self.seen, datagram, subject=self.state)

    def timed_state(self) -> TimedState:
        """Returns the latest report with its time. Without a clock, that is its arrival."""
        frozen_at = math.inf if self.freeze is None else self.seen
        return self.timed or TimedState(self.state, self.state, self.seen, self.stamp, frozen_at)

    def stamp_at(self, time: float) -> int:
        """Returns the timestamp that the entity's own sender would put on a report made then.

        A stamp that does not keep time stays as it is. If it were advanced, the sender's next
        report would seem the older of the two, and receivers would ignore it.
        """
        timed = self.timed_state()
        is_constant = self.previous and fields.stamp_of(self.previous) == self.stamp
        if is_constant or (self.clock.application.uses_arrival if self.clock else not self.stamp):
            return self.stamp
        stamp: int = timestamps.advanced(timed.stamp, max(time - timed.time, 0.0))
        return stamp

    def state_at(self, time: float) -> bytes:
        """Returns the Entity State that its sender would send then, by dead reckoning."""
        segment = Segment.of(self.timed_state())
        return fields.with_stamp(segment.state_at(time), self.stamp_at(time))


class EventKind(enum.Enum):
    """What has happened to an entity."""

    BEGAN = enum.auto()
    UPDATED = enum.auto()
    FROZEN = enum.auto()
    RESUMED = enum.auto()
    ENDED = enum.auto()


BEGAN, UPDATED, FROZEN, RESUMED, ENDED = EventKind


class Cause(enum.Enum):
    """The cause of a change in an entity's life."""

    REPORT = enum.auto()
    COMMAND = enum.auto()  # A Stop/Freeze, Start/Resume or Remove Entity, or its own Detonation.
    TIMEOUT = enum.auto()
    HANDOVER = enum.auto()  # Its ownership has moved to another of the gateway's networks.
    DISALLOWED = enum.auto()  # A reload has taken its sender out of `allow_sources`.
    OVERDUE = enum.auto()  # Its next report is overdue, so its derived rates no longer count.
    RELOAD = enum.auto()  # A reload has changed whether one route carries it, or in which mode.
    MUTE = enum.auto()  # A mute has begun or ended.


@dataclass(slots=True)
class EntityEvent:
    """A change in an entity's life. `report` is the PDU that brings the change, if one does."""

    kind: EventKind
    entity: Entity
    time: float
    report: RoutedPdu | None = None
    cause: Cause = Cause.REPORT
