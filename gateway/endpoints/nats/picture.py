"""The entities that this site has sent onto the link, for sites that have missed their reports.

Their lives are followed as a receiver would follow them, so that nothing is replayed which has
been deactivated, removed or timed out, and nothing moves which has been stopped.
"""

from collections.abc import Iterable, Iterator

from gateway.config.settings import Entities
from gateway.dis import fields, layout, timestamps
from gateway.dis.datagrams import Datagram
from gateway.dis.motion import ZERO, motion_of, put_motion, reckoned
from gateway.dis.orders import ORDER_TYPES
from gateway.dis.other_parameters import refresh_attitude_copy
from gateway.dis.walker import sole_type
from gateway.engine.counters import Counters, Notice
from gateway.engine.entities.entity import Entity
from gateway.engine.observer import Observer
from gateway.engine.pdu import Pdu
from orientation.kernels.ops import FLOATS


def _stamp_after(entity: Entity, seconds: float) -> int:
    """A sender's stamp that never changes stays, or its next report would seem the older."""
    is_stuck = entity.previous and fields.stamp_of(entity.previous) == entity.stamp
    stamp: int = timestamps.advanced(entity.stamp, seconds)
    return entity.stamp if is_stuck or entity.stamp == 0 else stamp


class Picture:
    def __init__(self, counters: Counters) -> None:
        self._counters, self._observer = counters, Observer(self._notify)

    def configure(self, limits: Entities) -> None:
        self._observer.table.configure(limits)

    def _notify(self, notice: Notice) -> None:
        """The engine has already given every warning about these PDUs."""
        if notice.is_loss:
            self._counters.lose(notice.reason, notice.amount, notice.detail)

    def see(self, datagrams: Iterable[Datagram]) -> Iterator[Pdu]:
        return self._observer.see(datagrams)

    def hear(self, datagrams: list[Datagram]) -> None:
        """Takes what other sites send, since they may stop or remove this site's entities."""
        if orders := [each for each in datagrams if sole_type(each.payload) in ORDER_TYPES]:
            list(self._observer.see(orders))

    def expire(self, now: float) -> list[int]:
        """The keys of the entities that have ended without a last report."""
        return self._observer.expire(now)

    def living(self) -> list[Entity]:
        return self._observer.table.living()

    def state_now(self, key: int, now: float) -> bytes | None:
        """The entity's last state, dead-reckoned, and stamped on its sender's clock."""
        entity = self._observer.table.find(key)
        if entity is None or entity.ended_at is not None:
            return None
        fix = entity.latest_fix()
        until = now if entity.hold is None else entity.hold.since
        motion, state = motion_of(entity.state), bytearray(entity.state)
        put_motion(state, reckoned(FLOATS, motion, max(until - fix.time, 0.0)), motion.spin != ZERO)
        refresh_attitude_copy(state)
        if entity.hold is not None:  # The site that joins has not heard the Stop.
            state[layout.FLAGS] |= layout.FROZEN
        stamp = _stamp_after(entity, now - entity.seen)
        return fields.with_coupling(fields.with_stamp(bytes(state), stamp), False)
