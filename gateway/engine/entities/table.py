"""The entities heard at one endpoint, and the state machine of their lives.

    (unknown) --report--> live <--Stop, Start--> frozen
    live, frozen --deactivation, timeout, removal, handover--> ended --report--> live
    ended --two seconds--> (unknown)

Each of these steps is made here and returned as an `EntityEvent`. "Lifecycle" in
docs/emit-modes.md lists them all. `life`, `commands` and `deadlines` decide when to take one.
"""

import heapq
import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from gateway.config.settings import Entities
from gateway.dis import fields, layout
from gateway.dis.datagrams import PackedAddress
from gateway.dis.identifiers import id_text
from gateway.dis.parts import merge_update
from gateway.dis.timestamps import JITTER_S
from gateway.engine.counters import Counters, Drop
from gateway.engine.entities import deadlines, life
from gateway.engine.entities.entity import (
    BEGAN,
    ENDED,
    FROZEN,
    RESUMED,
    UPDATED,
    Cause,
    Entity,
    EntityEvent,
    Freeze,
)
from gateway.engine.estimator import StateEstimator
from gateway.engine.pdu import RoutedPdu

MAX_DEPARTURES = 4096
# An ended entity is remembered for this long, so that its late reports are known as such.
_REMEMBERED_S = 2.0
# Simulators follow a munition's Detonation with its last place and its deactivation, this soon.
_LAST_REPORTS_S = 0.05

# This bit of the difference of two timestamps is set if the first is the earlier one.
_IS_EARLIER = 1 << 31


class Departure(NamedTuple):
    """How an entity ended. It is kept only to answer an operator who asks where it went."""

    state: bytes  # Without its variable records.
    sender: PackedAddress
    seen: float
    ended_at: float
    cause: Cause


class EntityTable:
    """One source's entities by key, with the timers that change them."""

    def __init__(
        self, counters: Counters, has_room: Callable[[], bool], estimator: StateEstimator
    ) -> None:
        self._counters, self._has_room, self._estimator = counters, has_room, estimator
        self.limits = Entities()
        # These three are each in order of time, so the first entity is the next to be due.
        self._reporting: OrderedDict[int, Entity] = OrderedDict()
        self._stationary: OrderedDict[int, Entity] = OrderedDict()  # Silent, but allowed to be.
        self._ended: OrderedDict[int, Entity] = OrderedDict()
        self.frozen: dict[int, Entity] = {}
        self.departures: OrderedDict[int, Departure] = OrderedDict()  # The latest is last.
        # The keys of ended entities that a command removed, until their own deactivation comes.
        self._removed: set[int] = set()
        # For each key, the last out-of-order report, while it may yet have to count.
        self._set_aside: dict[int, RoutedPdu] = {}
        self._timers: list[tuple[float, int, deadlines.Timer]] = []
        self._timer_numbers = itertools.count()  # Timers for one instant fire in the order set.
        self.deadline = math.inf  # `advance` has nothing to do before this time.

    def configure(self, limits: Entities) -> None:
        self.limits = limits
        self.deadline = min(self._due_times())
        for entity in self.living():
            self._estimator.adopt(entity)

    def __len__(self) -> int:
        """Counts the live entities, including the frozen ones."""
        return len(self._reporting) + len(self._stationary)

    def living(self) -> list[Entity]:
        return [*self._stationary.values(), *self._reporting.values()]

    def find(self, key: int) -> Entity | None:
        """Returns an entity that is alive or has just ended."""
        return self._reporting.get(key) or self._stationary.get(key) or self._ended.get(key)

    def find_living(self, key: int) -> Entity | None:
        return self._reporting.get(key) or self._stationary.get(key)

    def schedule(self, due: float, timer: deadlines.Timer) -> None:
        """Has `advance` call a timer at its time."""
        heapq.heappush(self._timers, (due, next(self._timer_numbers), timer))
        self.deadline = min(self.deadline, due)

    def take_report(self, report: RoutedPdu) -> EntityEvent | RoutedPdu | Drop:
        """Takes an Entity State or an Update. A report that changes nothing comes back."""
        key, stamp = fields.key_and_stamp(state := report.data)
        entity = self._reporting.get(key) or self.find(key)
        if report.kind == layout.ENTITY_STATE_UPDATE:
            if entity is None:
                return report
            state = merge_update(entity.state, state)
        report.subject = state
        # The usual report is of a live entity and has a later stamp, and needs no judging.
        if entity is not None and (
            (stamp - entity.stamp) & _IS_EARLIER or entity.ended_at is not None
        ):
            if entity.ended_at is not None and report.kind == layout.ENTITY_STATE_UPDATE:
                return report  # Only a whole Entity State can begin an entity.
            report.superseded = self._superseded(entity, report, state, stamp)
            if report.superseded:
                return report
        return self._accept(entity, key, stamp, report, state)

    def _superseded(
        self, entity: Entity, report: RoutedPdu, state: bytes, stamp: int
    ) -> str | None:
        """Returns why a report changes nothing, if a later report or a removal has overtaken it."""
        if entity.ended_at is not None and entity.key in self._removed:
            if fields.is_deactivated(state):
                self._removed.discard(entity.key)
            return "after_removal" if report.time - entity.ended_at < _LAST_REPORTS_S else None
        lateness_s = life.lateness_s(entity, stamp, report.time)
        if not lateness_s or fields.is_deactivated(state) or self._estimator.ignores_stamps(entity):
            return None
        if lateness_s > JITTER_S:
            # Networks are seldom this late, so the sender may have been set back a little. Unless
            # a later report settles that within a second, this one counts after all.
            self._set_aside[entity.key] = report
            timer = partial(self._accept_set_aside, entity, entity.seen)
            self.schedule(report.time + life.REORDERING_S, timer)
        return "out_of_order"

    def _accept_set_aside(self, entity: Entity, seen: float, now: float) -> Iterator[EntityEvent]:
        report = self._set_aside.pop(entity.key, None) if entity.seen == seen else None
        if report and report.subject and self.find(entity.key) is entity:
            stamp = fields.stamp_of(report.data)
            event = self._accept(entity, entity.key, stamp, report, report.subject)
            if isinstance(event, EntityEvent):
                # The routes have already had the PDU itself.
                yield EntityEvent(event.kind, event.entity, now)

    def _accept(
        self, entity: Entity | None, key: int, stamp: int, report: RoutedPdu, state: bytes
    ) -> EntityEvent | Drop:
        """Makes a report its entity's latest. `state` is the report as a whole Entity State."""
        time, sender, received = report.time, report.datagram.sender, report.raw or report.data
        is_last = state[layout.FLAGS] & layout.DEACTIVATED
        if entity is not None and entity.ended_at is None:
            if entity.freeze and life.ignores_freeze(entity.freeze, entity.state, state, time):
                self._thaw(entity)
            entity.previous, entity.previous_seen = entity.state, entity.seen
            entity.state, entity.stamp, entity.seen = state, stamp, time
            entity.sender, entity.received, kind = sender, received, UPDATED
        elif is_last or self._has_room():
            self._forget(key)
            entity, kind = Entity(key, state, stamp, time, sender, received), BEGAN
        else:
            return Drop("entity_limit", f"for {id_text(key)} is past entities.limit")
        if self._set_aside:
            self._set_aside.pop(key, None)
        entity.timed = self._estimator.estimate(entity) if self._estimator.is_on else None
        if is_last:
            return self.end(entity, time, Cause.REPORT, report)
        self._restart_timeout(entity)
        if entity.clock is not None:
            deadlines.set_timers(entity, self.schedule)
        return EntityEvent(kind, entity, time, report)

    def _restart_timeout(self, entity: Entity) -> None:
        try:
            self._reporting.move_to_end(entity.key)
        except KeyError:
            self._stationary.pop(entity.key, None)
            self._reporting[entity.key] = entity
            self.deadline = min(self.deadline, entity.seen + self.limits.timeout)

    def end(
        self, entity: Entity, now: float, cause: Cause, report: RoutedPdu | None = None
    ) -> EntityEvent:
        self._reporting.pop(entity.key, None)
        self._stationary.pop(entity.key, None)
        self._set_aside.pop(entity.key, None)
        self._thaw(entity)
        entity.ended_at, entity.estimate, self._ended[entity.key] = now, None, entity
        if len(self._ended) > self.limits.limit:
            self._forget(next(iter(self._ended)))
        self.deadline = min(self.deadline, now + _REMEMBERED_S)
        self._note_departure(entity, now, cause)
        return EntityEvent(ENDED, entity, now, report, cause)

    def _note_departure(self, entity: Entity, now: float, cause: Cause) -> None:
        state = entity.state[: layout.STATE_BYTES]
        self.departures[entity.key] = Departure(state, entity.sender, entity.seen, now, cause)
        self.departures.move_to_end(entity.key)
        if len(self.departures) > MAX_DEPARTURES:
            self.departures.popitem(last=False)

    def _forget(self, key: int) -> None:
        self._ended.pop(key, None)
        self._removed.discard(key)
        self._set_aside.pop(key, None)

    def _thaw(self, entity: Entity) -> None:
        entity.freeze = None
        self.frozen.pop(entity.key, None)

    def remove(self, entity: Entity, now: float) -> EntityEvent:
        """Ends an entity on a command, which its sender's last reports may still follow."""
        self._removed.add(entity.key)
        return self.end(entity, now, Cause.COMMAND)

    def freeze(self, entity: Entity, now: float) -> EntityEvent:
        entity.timed = entity.timed_state()._replace(frozen_at=now)
        entity.freeze, self.frozen[entity.key] = Freeze(now), entity
        return EntityEvent(FROZEN, entity, now, cause=Cause.COMMAND)

    def resume(self, entity: Entity, now: float) -> EntityEvent:
        entity.timed, entity.seen = entity.timed_state().resumed(now), now
        self._thaw(entity)
        self._restart_timeout(entity)
        return EntityEvent(RESUMED, entity, now, cause=Cause.COMMAND)

    def _due_times(self) -> tuple[float, float, float, float]:
        """Returns when the first reporting, stationary and ended entity, and timer, are due."""
        timeout_s = self.limits.timeout
        patience_s = max(self.limits.stationary_timeout, timeout_s)
        reporting, stationary, ended = (
            next(iter(entities.values()), None)
            for entities in (self._reporting, self._stationary, self._ended)
        )
        return (
            reporting.seen + timeout_s if reporting else math.inf,
            stationary.seen + patience_s if stationary else math.inf,
            ended.ended_at + _REMEMBERED_S if ended and ended.ended_at is not None else math.inf,
            self._timers[0][0] if self._timers else math.inf,
        )

    def _time_out(self, entity: Entity, now: float) -> EntityEvent:
        self._counters.notes["timed_out"] += 1
        return self.end(entity, now, Cause.TIMEOUT)

    def advance(self, now: float) -> Iterator[EntityEvent]:
        """Does all that is due by now, in order, and each thing as of its own time."""
        while (due := min(due_times := self._due_times())) <= now:
            reporting_due, stationary_due, ended_due, _ = due_times
            if due == reporting_due:
                key, entity = self._reporting.popitem(last=False)
                if life.may_stay_silent(entity, self.limits.timeout):
                    self._stationary[key] = entity
                else:
                    yield self._time_out(entity, due)
            elif due == stationary_due:
                yield self._time_out(next(iter(self._stationary.values())), due)
            elif due == ended_due:
                self._forget(next(iter(self._ended)))
            else:
                yield from heapq.heappop(self._timers)[2](due)
        self.deadline = due
