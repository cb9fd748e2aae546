"""`thin`: the standard sender's rule, run on what the receiver last got."""

import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import fields, layout, timestamps
from gateway.dis.motion import Motion, apart, motion_of, reckoned
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import MOVED, TIMED_OUT, Entity, News
from gateway.engine.pdu import Pdu
from gateway.engine.route.emit.bodies import Model
from gateway.engine.route.emit.forward import Emitter, Tick
from gateway.engine.route.emit.legs import Leg, Legs, packed, stacked, states_at, unpacked
from orientation.kernels.ops import ARRAYS, FLOATS, Ops, Real

# How often entities are checked between their reports.
_SCAN_S = 0.1
# With more than this many to check, checks grow rarer, so that they take no more of the time.
_MOST_SCANNED = 5000
# A sender's own report serves as the heartbeat up to this share of the interval early.
_EARLY = 0.1


def _discrete(state: bytes) -> bytes:
    """Force, record count, both types, appearance, marking, capabilities and the records."""
    return (
        state[layout.FORCE : layout.VELOCITY]
        + state[layout.APPEARANCE : layout.ALGORITHM]
        + state[layout.MARKING_SET :]
    )


@dataclass(slots=True)
class _Sent:
    """What the receivers have of one entity, and the truth."""

    state: bytes
    time: float
    views: list[bytes]  # Its motion, under each reading that a destination has.
    heartbeat_due: float
    attribute: bytes
    truth: Leg


class Thin(Emitter):
    def __init__(self, route: Route, settings: Settings, counters: Counters) -> None:
        super().__init__(route, settings, counters)
        self._models = [Model(body) for body in settings.bodies]
        self._turns = {settings.endpoints[name].body_turn for name in route.to}
        self._metres = route.emit.position_threshold
        self._radians = math.radians(route.emit.attitude_threshold)
        self._heartbeat_s = route.emit.heartbeat
        self._sent: OrderedDict[int, _Sent] = OrderedDict()  # The next heartbeat is the first's.
        # When a report was last withheld, for entities of which none has been sent since.
        self._withheld_at: dict[int, float] = {}
        self._scan_due = math.inf

    def _is_off(self, xp: Ops, view: Motion, dt: Real, truth: Motion) -> Real:
        metres, radians = apart(xp, reckoned(xp, view, dt), truth)
        return (metres > self._metres) | (radians > self._radians)

    def _record(self, key: int, state: bytes, time: float, truth: Leg, now: float) -> bytes:
        before = self._sent.pop(key, None)
        self._withheld_at.pop(key, None)
        if not fields.is_deactivated(state):
            views = [packed(motion_of(state, body_turn=turn).flat()) for turn in self._turns]
            due, attribute = now + self._heartbeat_s, before.attribute if before else b""
            self._sent[key] = _Sent(state, time, views, due, attribute, truth)
            self.deadline = min(self.deadline, due)
        return state

    def _is_needed(self, sent: _Sent, leg: Leg, now: float) -> bool:
        last = sent.truth
        gap_s = timestamps.elapsed(last.time, last.stamp, leg.time, leg.stamp)
        if now + min(gap_s, _EARLY * self._heartbeat_s) > sent.heartbeat_due:
            return True
        if _discrete(sent.state) != _discrete(leg.state):
            return True
        dt = timestamps.elapsed(sent.time, fields.stamp_of(sent.state), leg.time, leg.stamp)
        truth = leg.motion
        return any(self._is_off(FLOATS, Motion.of(unpacked(row)), dt, truth) for row in sent.views)

    def _offer(self, key: int, leg: Leg, now: float, attribute: bytes = b"") -> bytes | None:
        sent = self._sent.get(key)
        if sent and attribute in (b"", sent.attribute) and not self._is_needed(sent, leg, now):
            sent.truth, self._withheld_at[key] = leg, now
            if self._scan_due == math.inf:
                self._scan_due = now + _SCAN_S
                self.deadline = min(self.deadline, self._scan_due)
            return None
        state = self._record(key, fields.with_stamp(leg.state, leg.stamp), leg.time, leg, now)
        if attribute and key in self._sent:
            self._sent[key].attribute = attribute
        return state

    def accept(self, report: Pdu, entity: Entity, is_first: bool) -> Pdu | None:
        leg = Leg.of(entity.latest_fix(), self._derives, self._models)
        attribute = report.attribute.data[layout.HEADER_BYTES :] if report.attribute else b""
        state = self._offer(entity.key, leg, report.time, attribute)
        return None if state is None else report.restating(state)

    def restate(self, entity: Entity, now: float) -> bytes | None:
        leg = Leg.of(entity.latest_fix(), self._derives, self._models, since=now)
        state = self._offer(entity.key, leg, now)
        return state and fields.with_coupling(state, False)

    def adopt(self, entity: Entity, now: float, shown_ago_s: float) -> bytes:
        leg = Leg.of(entity.latest_fix(), self._derives, self._models)
        return self._record(entity.key, leg.state_at(now), now, leg, now)

    def end(self, entity: Entity, why: News | None, now: float) -> bytes | None:
        """An entity that falls silent is left to the receiver's own timeout."""
        truth = self._sent[entity.key].truth
        last = fields.with_flag(truth.state_at(now), layout.DEACTIVATED)
        self._record(entity.key, last, now, truth, now)
        return None if why in (TIMED_OUT, MOVED) else last

    def _heartbeats(self, now: float) -> list[int]:
        """Those nearly due go with those that are, which bounds how often this runs."""
        keys: list[int] = []
        for key, sent in self._sent.items():
            slack_s = min(_SCAN_S, _EARLY * self._heartbeat_s) if keys else 0.0
            if sent.heartbeat_due > now + slack_s:
                break
            keys.append(key)
        return keys

    @np.errstate(all="ignore")
    def _strays(self, now: float) -> list[int]:
        """The entities whose withheld report has led away from the one sent."""
        if now < self._scan_due:
            return []
        wait_s = _SCAN_S * max(1.0, len(self._withheld_at) / _MOST_SCANNED)
        self._scan_due = now + wait_s if self._withheld_at else math.inf
        keys = [key for key, time in self._withheld_at.items() if time <= now - _SCAN_S]
        if not keys:
            return []
        sent = [self._sent[key] for key in keys]
        truth = Legs([each.truth for each in sent], now).motions()
        dt, is_off = now - np.array([each.time for each in sent]), np.zeros(len(keys), np.bool_)
        for reading in range(len(self._turns)):
            views = Motion.of(stacked([each.views[reading] for each in sent]))
            is_off |= self._is_off(ARRAYS, views, dt, truth)
        return [keys[at] for at in is_off.nonzero()[0].tolist()]

    def tick(self, now: float) -> Tick:
        due = {key: self._sent[key].truth for key in self._heartbeats(now) + self._strays(now)}
        states = states_at(list(due.values()), now)
        for (key, truth), state in zip(due.items(), states, strict=True):
            self._record(key, state, now, truth, now)
        heartbeat = next((sent.heartbeat_due for sent in self._sent.values()), math.inf)
        self.deadline = min(heartbeat, self._scan_due)
        return Tick(states, [])

    def last_sent(self, entity: Entity, now: float) -> bytes:
        return self._sent[entity.key].state
