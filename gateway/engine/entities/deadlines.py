"""The timers that take back a guess about an entity if no report bears it out in time.

There are two such guesses: that derived rates still hold, and that a report with a lagging
timestamp was held up by the network. A timer is never cancelled. When it fires, it checks whether
its guess still stands.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from gateway.engine.clocks import SLOW_NETWORK_S
from gateway.engine.entities.entity import UPDATED, Cause, Entity, EntityEvent

# A timer is called with the time at which it is due.
Timer = Callable[[float], Iterable[EntityEvent]]
Schedule = Callable[[float, Timer], None]


def set_timers(entity: Entity, schedule: Schedule) -> None:
    """Sets the timers that an entity's latest report calls for."""
    if entity.estimate is not None:
        _watch_derived_rates(entity, schedule)
    if entity.clock is not None and entity.clock.late_since == entity.seen:
        schedule(entity.seen + SLOW_NETWORK_S, partial(_end_slow_network, entity, entity.seen))


def _end_slow_network(entity: Entity, since: float, now: float) -> Iterator[EntityEvent]:
    """If the entity's reports have not caught up by now, its sender's clock has paused."""
    if entity.clock and entity.clock.late_since == since and entity.ended_at is None:
        time = entity.clock.accept_step(entity)
        if entity.freeze is None:
            entity.timed = entity.timed_state()._replace(time=time)
            yield EntityEvent(UPDATED, entity, now)


def _watch_derived_rates(entity: Entity, schedule: Schedule) -> None:
    """Makes sure that a timer fires no later than the entity's derived rates expire."""
    estimate = entity.estimate
    if estimate is not None and estimate.expires_at < estimate.timer_at:
        estimate.timer_at = estimate.expires_at
        schedule(estimate.timer_at, partial(_expire_derived_rates, entity, schedule))


def _expire_derived_rates(entity: Entity, schedule: Schedule, now: float) -> Iterator[EntityEvent]:
    estimate = entity.estimate
    if estimate is None or estimate.timer_at != now:
        return
    estimate.timer_at = math.inf
    if estimate.expires_at > now:  # Another report has come since the timer was set.
        _watch_derived_rates(entity, schedule)
    elif entity.freeze is None:
        entity.timed = entity.timed_state()._replace(is_overdue=True)
        yield EntityEvent(UPDATED, entity, now, cause=Cause.OVERDUE)
