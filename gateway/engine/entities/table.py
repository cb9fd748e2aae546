"""The entities heard at one endpoint, and the state machine of their lives.

    (unknown) --report--> live <--Stop, Start--> held
    live, held --deactivation, timeout, removal, handover--> ended --report--> live
    ended --a moment later--> (unknown)

Every change of life is made here and returned as `News`; docs/emit-modes.md has the table.
Entities are kept in the order in which they were heard, so the first is the next to time out.
"""

import bisect
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator

from gateway.config.settings import Entities
from gateway.dis import fields, layout, timestamps
from gateway.dis.layout import FLAGS
from gateway.dis.orders import WHOLE_KEY, Order
from gateway.engine.counters import Counters
from gateway.engine.entities import life
from gateway.engine.entities.entity import (
    DEACTIVATED,
    FIRST,
    HOLD_CHANGED,
    LATEST,
    MOVED,
    REMOVED,
    STALE,
    TIMED_OUT,
    Entity,
    Hold,
    News,
)

MOST_PENDING_ORDERS = 256
# An ended entity is remembered for this long, so that its late reports are known as such.
_REMEMBERED_S = 2.0
# An order for a time further off than this says more about two clocks than about anyone's wish.
_FURTHEST_ORDER_S = 60.0
_HALF_THE_STAMPS = 1 << 31

Events = Iterator[tuple[Entity, News]]


class EntityTable:
    def __init__(
        self, counters: Counters, has_room: Callable[[], bool], timestamps_of: Callable[[int], str]
    ) -> None:
        """`timestamps_of` gives the setting for a site and application."""
        self._has_room, self._timestamps_of = has_room, timestamps_of
        self._counters, self.limits = counters, Entities()
        self._heard: OrderedDict[int, Entity] = OrderedDict()
        self._resting: OrderedDict[int, Entity] = OrderedDict()  # Silent, but allowed to be.
        self._ended: OrderedDict[int, Entity] = OrderedDict()
        self.exercises: set[int] = set()  # All that it has ever held an entity of.
        self._orders: list[tuple[float, Order]] = []
        self.deadline = math.inf  # No later than the next thing that `age` has to do.

    def configure(self, limits: Entities) -> None:
        self.limits = limits
        self._set_deadline()

    def __len__(self) -> int:
        """Live entities, the held among them."""
        return len(self._heard) + len(self._resting)

    def living(self) -> list[Entity]:
        return [*self._resting.values(), *self._heard.values()]

    def find(self, key: int) -> Entity | None:
        """Live, or lately ended."""
        return self._heard.get(key) or self._resting.get(key) or self._ended.get(key)

    def _is_stale(self, entity: Entity, state: bytes, stamp: int, time: float) -> bool:
        if entity.was_removed and life.is_parting(entity, time):
            return True
        if self._timestamps_of(fields.application_of(entity.key)) == "arrival":
            return False
        if life.is_late(entity, state, stamp, time):
            return True
        return entity.ended_at is not None and life.crossed_its_end(entity, entity.ended_at, stamp)

    def begin(
        self, ended: Entity | None, key: int, state: bytes, stamp: int, time: float
    ) -> tuple[Entity | None, News]:
        """Takes a report of an entity that is not alive. None comes back if there is no room."""
        if ended is not None and self._is_stale(ended, state, stamp, time):
            return ended, STALE
        is_last = fields.is_deactivated(state)
        if not (is_last or self._has_room()):
            return None, FIRST
        self._ended.pop(key, None)
        self.exercises.add(state[layout.EXERCISE])
        self._enlist(entity := Entity(key, state, stamp, time))
        if is_last:
            self._end(entity, time)
        return entity, DEACTIVATED if is_last else FIRST

    def update(self, entity: Entity, state: bytes, stamp: int, time: float) -> News:
        """Takes a report of an entity that is alive."""
        if stamp - entity.stamp & _HALF_THE_STAMPS and self._is_stale(entity, state, stamp, time):
            return STALE
        if entity.hold is not None and life.outruns(entity.hold, entity.state, state, time):
            entity.hold = None
        entity.previous, entity.previous_seen = entity.state, entity.seen
        entity.state, entity.stamp, entity.seen = state, stamp, time
        entity.straggler = None
        if state[FLAGS] & layout.DEACTIVATED:
            self._end(entity, time)
            return DEACTIVATED
        try:
            self._heard.move_to_end(entity.key)
        except KeyError:
            self._enlist(entity)
        return LATEST

    def _enlist(self, entity: Entity) -> None:
        """Makes it the last of the heard."""
        self._resting.pop(entity.key, None)
        self._heard[entity.key] = entity
        self._heard.move_to_end(entity.key)
        self.deadline = min(self.deadline, entity.seen + self.limits.timeout)

    def _end(self, entity: Entity, time: float) -> None:
        self._heard.pop(entity.key, None)
        self._resting.pop(entity.key, None)
        entity.ended_at, entity.hold, self._ended[entity.key] = time, None, entity
        if len(self._ended) > self.limits.limit:
            self._ended.popitem(last=False)
        self.deadline = min(self.deadline, time + _REMEMBERED_S)

    def _time_out(self, entity: Entity, now: float) -> tuple[Entity, News]:
        self._end(entity, now)
        self._counters.notes["timed_out"] += 1
        return entity, TIMED_OUT

    def obey(self, order: Order, now: float, utc_offset: float) -> Events:
        """At once, or in `age` if the order names a time still to come."""
        due = order.utc - utc_offset
        waits = order.utc and now < due <= now + _FURTHEST_ORDER_S
        if waits and len(self._orders) < MOST_PENDING_ORDERS:
            bisect.insort(self._orders, (due, order), key=lambda pending: pending[0])
            self.deadline = min(self.deadline, due)
        else:
            yield from self._carry_out(order, now)

    def hand_over(self, entity: Entity, now: float) -> Events:
        self._end(entity, now)
        yield entity, MOVED

    def _addressed(self, order: Order) -> list[Entity]:
        if order.mask != WHOLE_KEY:
            return [each for each in self.living() if not (each.key ^ order.key) & order.mask]
        entity = self.find(order.key)
        return [entity] if entity is not None and entity.ended_at is None else []

    def _carry_out(self, order: Order, now: float) -> Events:
        for entity in self._addressed(order):
            fix = entity.latest_fix()
            if order.action == "end":
                self._end(entity, now)
                entity.was_removed = True
                yield entity, REMOVED
            elif order.action == "hold" and entity.hold is None:
                entity.hold, entity.fix = Hold(now), fix._replace(held_at=now)
                yield entity, HOLD_CHANGED
            elif order.action == "release" and entity.hold is not None:
                # It goes on from where it stood, as if its last report had come that much later.
                pause_s = max(now - fix.held_at, 0.0)
                time, stamp = fix.time + pause_s, timestamps.advanced(fix.stamp, pause_s)
                entity.fix = fix._replace(time=time, stamp=stamp, held_at=math.inf)
                entity.hold, entity.seen = None, now
                self._enlist(entity)
                yield entity, HOLD_CHANGED

    def _dues(self) -> tuple[float, float, float, float]:
        """When the first of the heard, the resting, the ended and the orders needs attention."""
        timeout_s = self.limits.timeout
        patience_s = max(self.limits.stationary_timeout, timeout_s)
        heard, resting, ended = (
            next(iter(entities.values()), None)
            for entities in (self._heard, self._resting, self._ended)
        )
        return (
            heard.seen + timeout_s if heard else math.inf,
            resting.seen + patience_s if resting else math.inf,
            ended.ended_at + _REMEMBERED_S if ended and ended.ended_at is not None else math.inf,
            self._orders[0][0] if self._orders else math.inf,
        )

    def _set_deadline(self) -> None:
        self.deadline = min(self._dues())

    def age(self, now: float) -> Events:
        """Does what is due by now, in order of time."""
        while (soonest := min(dues := self._dues())) <= now:
            heard_due, resting_due, ended_due, _ = dues
            if soonest == heard_due:
                key, entity = self._heard.popitem(last=False)
                if life.may_stay_silent(entity, self.limits.timeout):
                    self._resting[key] = entity
                else:
                    yield self._time_out(entity, now)
            elif soonest == resting_due:
                yield self._time_out(next(iter(self._resting.values())), now)
            elif soonest == ended_due:
                self._ended.popitem(last=False)
            else:
                yield from self._carry_out(self._orders.pop(0)[1], now)
        self.deadline = soonest
