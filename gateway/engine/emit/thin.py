"""`thin`: the standard sender's rule, applied to what the receivers last got.

A report is sent if it has a discrete change, if the receivers' dead reckoning misses it by more
than a threshold, or if it can serve as the heartbeat. Otherwise it is withheld. `tick` sends a
state of the mode's own when a heartbeat is due, or when the path from a withheld report has since
led too far from the one that was sent.

With `derive_rates`, `_segment_of` gives each report with its estimated rates, so those are both
judged and sent. When they expire, the route calls `restate`, which takes them back.
"""

import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from gateway.dis import fields, layout, parts, timestamps
from gateway.dis.motion import Motion, apart, motion_of, reckoned
from gateway.engine.counters import Counters
from gateway.engine.emit.emitter import Emitter, EmitterSetup
from gateway.engine.entities.entity import Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.segment import Segment, Segments, motion_in, packed, stacked, states_at
from orientation.kernels.ops import ARRAYS, FLOATS, Ops, Real

# How often entities are checked between their reports.
SCAN_S = 0.1
# With more entities than this to check, the checks grow rarer, so that they take no more time.
_MAX_SCANNED = 5000
# A sender's own report serves as the heartbeat if it is no more than this share of it early.
_EARLY = 0.1
_FORCE_AND_TYPES = slice(layout.FORCE, layout.VELOCITY)
_APPEARANCE, _REST = slice(layout.APPEARANCE, layout.ALGORITHM), slice(layout.MARKING_SET, None)


def _has_discrete_change(old: bytes, new: bytes) -> bool:
    """Returns whether two states differ in something whose every change must be sent.

    That is their force, types, appearance, marking and capabilities, and their records, apart from
    the values of the parts that have a rate.
    """
    if old[_FORCE_AND_TYPES] != new[_FORCE_AND_TYPES] or old[_APPEARANCE] != new[_APPEARANCE]:
        return True
    if old[_REST] == new[_REST]:
        return False
    return parts.without_reckoned_values(old)[_REST] != parts.without_reckoned_values(new)[_REST]


@dataclass(slots=True)
class _Sent:
    """What the receivers have of one entity, and what is true."""

    state: bytes
    time: float
    # Its packed motion, as each destination reads it. They differ if their `body_turn` does.
    readings: list[bytes]
    heartbeat_due: float
    attribute: bytes  # The body of the last Attribute PDU that went with it.
    truth: Segment  # The path from its latest report, whether that was sent or withheld.


class Thin(Emitter):
    """The mode that saves bandwidth, by sending only what a receiver's dead reckoning needs."""

    def __init__(self, counters: Counters) -> None:
        super().__init__(counters)
        self._sent: OrderedDict[int, _Sent] = OrderedDict()  # In the order of their heartbeats.
        # When a report was last withheld, for each entity of which none has been sent since.
        self.withheld_at: dict[int, float] = {}
        self._heartbeat_due = self._scan_due = math.inf

    def configure(self, setup: EmitterSetup, now: float) -> None:
        emit = setup.emit
        change_s = emit.heartbeat - self._emit.heartbeat if self._sent else 0.0
        super().configure(setup, now)
        self._body_turns = {destination.body_turn for destination in setup.destinations}
        self._metres, self._radians = emit.position_threshold, math.radians(emit.attitude_threshold)
        self._heartbeat_due += change_s
        for sent in self._sent.values():
            sent.readings = self._readings_of(sent.state)
            sent.heartbeat_due += change_s

    def _readings_of(self, state: bytes) -> list[bytes]:
        return [packed(motion_of(state, body_turn=turn).flat()) for turn in self._body_turns]

    def _forget(self, key: int) -> _Sent | None:
        self.withheld_at.pop(key, None)
        return self._sent.pop(key, None)

    def _record(self, key: int, state: bytes, time: float, truth: Segment, now: float) -> _Sent:
        """Notes that a state which is valid at `time` is being sent now."""
        before, due = self._forget(key), now + self._emit.heartbeat
        attribute = before.attribute if before else b""
        sent = self._sent[key] = _Sent(state, time, self._readings_of(state), due, attribute, truth)
        self._heartbeat_due = min(self._heartbeat_due, due)
        return sent

    def _is_off(self, xp: Ops, reading: Motion, dt: Real, truth: Motion) -> Real:
        metres, radians = apart(xp, reckoned(xp, reading, dt), truth)
        return (metres > self._metres) | (radians > self._radians)

    def _has_part_off(self, sent: _Sent, dt: float, truth: Segment, truth_dt: float) -> bool:
        return parts.largest_difference(sent.state, dt, truth.state, truth_dt) > self._radians

    def _is_needed(self, sent: _Sent, new: Segment, now: float) -> bool:
        """Returns whether a receiver needs a new report, for any reason."""
        early_s, last = sent.heartbeat_due - now, sent.truth
        if early_s < _EARLY * self._emit.heartbeat:
            interval_s = timestamps.elapsed(last.time, last.stamp, new.time, new.stamp)
            if early_s < interval_s:
                return True  # At this pace, the sender's next report will miss the heartbeat.
        if _has_discrete_change(sent.state, new.state):
            return True
        dt = timestamps.elapsed(sent.time, fields.stamp_of(sent.state), new.time, new.stamp)
        truth = new.motion
        for reading in sent.readings:
            if self._is_off(FLOATS, motion_in(reading), dt, truth):
                return True
        return len(new.state) > layout.STATE_BYTES and self._has_part_off(sent, dt, new, 0.0)

    def accept(self, report: RoutedPdu, entity: Entity, is_first: bool) -> RoutedPdu | None:
        key, now, segment = entity.key, report.time, self._segment_of(entity)
        attribute = report.attribute.data[layout.HEADER_BYTES :] if report.attribute else b""
        sent = self._sent.get(key)
        if sent and attribute in (b"", sent.attribute) and not self._is_needed(sent, segment, now):
            sent.truth, self.withheld_at[key] = segment, now
            if self._scan_due == math.inf:
                self._scan_due = now + SCAN_S
            return None
        state = fields.with_stamp(segment.state, segment.stamp)
        if entity.ended_at is not None:
            self._forget(key)
        else:
            sent = self._record(key, state, segment.time, segment, now)
            sent.attribute = attribute or sent.attribute
        return report.restated(state)

    def restate(self, event: EntityEvent) -> bytes:
        truth = self._segment_of(event.entity)
        state = truth.state_at(event.time)
        return self._record(event.entity.key, state, event.time, truth, event.time).state

    def end(self, event: EntityEvent) -> bytes | None:
        """Even a timeout needs a deactivation, since the heartbeats have put off the receiver's."""
        sent = self._forget(event.entity.key)
        return None if sent is None else sent.truth.state_at(event.time)

    def _due_heartbeats(self, now: float) -> list[int]:
        """Returns the entities that need a heartbeat. Those nearly due go too, to save ticks."""
        keys: list[int] = []
        for key, sent in self._sent.items():
            slack_s = min(SCAN_S, _EARLY * self._emit.heartbeat) if keys else 0.0
            if sent.heartbeat_due > now + slack_s:
                break
            keys.append(key)
        return keys

    @np.errstate(all="ignore")
    def _drifted(self, now: float) -> list[int]:
        """Returns the entities whose withheld report has since led away from the one sent."""
        if now < self._scan_due:
            return []
        wait_s = SCAN_S * max(1.0, len(self.withheld_at) / _MAX_SCANNED)
        self._scan_due = now + wait_s if self.withheld_at else math.inf
        keys = [key for key, time in self.withheld_at.items() if time <= now - SCAN_S]
        if not keys:
            return []
        sent = [self._sent[key] for key in keys]
        truths = Segments([each.truth for each in sent])
        truth, dt = truths.motions_after(now - truths.times), now - np.array([s.time for s in sent])
        is_off = np.array(
            [
                len(each.state) > layout.STATE_BYTES
                and self._has_part_off(each, now - each.time, each.truth, now - each.truth.time)
                for each in sent
            ]
        )
        for number in range(len(self._body_turns)):
            readings = Motion.of(stacked([each.readings[number] for each in sent]))
            is_off |= self._is_off(ARRAYS, readings, dt, truth)
        return [keys[at] for at in is_off.nonzero()[0].tolist()]

    @property
    def deadline(self) -> float:
        return min(self._heartbeat_due, self._scan_due)

    def tick(self, now: float) -> list[RoutedPdu]:
        due = {key: self._sent[key].truth for key in self._due_heartbeats(now) + self._drifted(now)}
        states = states_at(list(due.values()), now)
        for (key, truth), state in zip(due.items(), states, strict=True):
            self._record(key, state, now, truth, now)
        self._heartbeat_due = next((sent.heartbeat_due for sent in self._sent.values()), math.inf)
        return [RoutedPdu.generated(state, now) for state in states]

    def last_sent(self, entity: Entity, now: float) -> bytes:
        return self._sent[entity.key].state
