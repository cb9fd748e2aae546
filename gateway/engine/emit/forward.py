"""`forward`: each report is sent as it comes."""

from gateway.dis import fields
from gateway.engine.emit.emitter import Emitter
from gateway.engine.entities.entity import Cause, Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu


class Forward(Emitter):
    """The mode that keeps no state. It makes a PDU only when its route cuts off or restores one."""

    generates_states = False

    def accept(self, report: RoutedPdu, entity: Entity, is_first: bool) -> RoutedPdu:
        timed = entity.timed if self._emit.derive_rates else None
        # An Update has no room for the rates.
        if timed is None or timed.derived is timed.state or timed.state is not report.data:
            return report
        return report.restated(timed.derived)

    def restate(self, event: EntityEvent) -> bytes | None:
        """Takes back derived rates that are overdue, and brings back an entity that was muted."""
        is_owed = event.cause in (Cause.OVERDUE, Cause.MUTE)
        return event.entity.state_at(event.time) if is_owed else None

    def end(self, event: EntityEvent) -> bytes | None:
        """Receivers see a timeout or a removal for themselves, but not that they are cut off."""
        entity = event.entity
        if event.cause in (Cause.TIMEOUT, Cause.COMMAND):
            return None
        # A report that the filter stopped must not leak out in the deactivation.
        state = entity.previous if event.cause is Cause.REPORT else entity.state
        return fields.with_stamp(state, entity.stamp_at(event.time))

    def last_sent(self, entity: Entity, now: float) -> bytes:
        return entity.state
