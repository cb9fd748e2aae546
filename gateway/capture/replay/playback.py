"""What a replay sends and when, so that receivers dead-reckon rightly throughout. No I/O.

"Position" is seconds into the recording; "now" is the player's clock, in seconds since 1970.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gateway.capture.replay.cursor import Cursor
from gateway.config.endpoint import Endpoint
from gateway.dis import layout, parts, timestamps
from gateway.dis.buffers import F32, Floats, Ints, any_along, read_vectors, where, write_vectors
from gateway.dis.bundles import pack_as_received
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdu_types import IS_REPORT
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import SPIN, is_frozen, read_motion, reckon, write_motion
from gateway.dis.walker import walk
from gateway.engine.counters import Notice, Notify
from gateway.engine.observer import Observer
from gateway.engine.reports import BY_STAMP
from gateway.engine.storage import Columns

HEARTBEAT_S = 5.0
_CHECK_S = 0.25
_SHORTEST_LOOP_S = 0.1
# An entity that reports again this soon after a seek is not ended in between.
_SOON_S = 1.0
_MOST_AT_ONCE = 256
# For each PDU type: where its rates are, and the power of time in each.
_RATES = {
    layout.ENTITY_STATE: (
        (layout.VELOCITY, 1),
        (layout.ACCELERATION, 2),
        (layout.ANGULAR_VELOCITY, 1),
    ),
    layout.ENTITY_STATE_UPDATE: ((layout.UPDATE_VELOCITY, 1),),
    layout.FIRE: ((80, 1),),
    layout.DETONATION: ((36, 1),),
    4: ((32, 1),),  # Collision.
    24: ((76, 2),),  # Designator.
    33: ((112, 1),),  # Aggregate State.
    66: ((32, 1),),  # Collision-Elastic.
}


@dataclass(frozen=True)
class Plan:
    speed: float = 1.0  # Infinity keeps the recording's own clock, and leaves pacing to the caller.
    start: float = 0.0
    end: float = math.inf
    loop: bool = False
    verbatim: bool = False
    endpoint: Endpoint | None = None  # The recording's frame. What is played is in the standard.


def _scale_rates(pdus: Pdus, speed: float) -> None:
    for kind in pdus.kinds():
        for offset, power in _RATES.get(kind, ()):
            at = pdus.start[(pdus.kind == kind) & (pdus.length >= offset + 12)] + offset
            write_vectors(pdus.data, at, F32, read_vectors(pdus.data, at, F32) * speed**power)
    parts.scale_part_rates(pdus.take(IS_REPORT[pdus.kind]), speed)


class Playback(Columns):
    def __init__(self, recording: Iterable[Datagrams], plan: Plan, notify: Notify) -> None:
        super().__init__()
        self._recording, self._plan, self._notify = recording, plan, notify
        self._keeps_clock = plan.speed == math.inf
        self.speed, self.paused, self.finished = (
            1.0 if self._keeps_clock else plan.speed,
            False,
            False,
        )
        self._valid = self.column("_valid", 0.0)  # The position that each last report describes.
        self._sent = self.column("_sent", 0.0)
        self._anchor = self._last_played = self._next_check = 0.0
        self._rewind()
        self._consume(plan.start)
        self._anchor_position = plan.start
        self.starts_past_end = self._cursor.next_time == math.inf

    def _rewind(self) -> None:
        self._cursor = Cursor(self._recording)
        self._observer = Observer(self._tell_warnings, self._plan.endpoint, timed=True)

    def _tell_warnings(self, notice: Notice) -> None:
        if notice.reason != "clock":
            self._notify(notice)

    def position(self, now: float) -> float:
        return self._anchor_position + (0.0 if self.paused else (now - self._anchor) * self.speed)

    def _when(self, position: Any) -> Any:
        return self._anchor + (position - self._anchor_position) / self.speed

    def _observe(self, batch: Datagrams, now: float) -> tuple[Pdus, Floats] | None:
        """The sound PDUs, and the position at which each was valid."""
        self._observer.expire(batch.time[0])
        if (intake := self._observer.see(batch)) is None:
            return None
        valid = intake.pdus.time.copy()
        if (timing := intake.timing) is not None:
            valid[intake.rows] = np.where(timing.basis == BY_STAMP, timing.time, valid[intake.rows])
        self.reserve(self._observer.table.slots.issued)
        self._valid[intake.slots], self._sent[intake.slots] = valid[intake.rows], now
        return intake.pdus, valid

    @np.errstate(all="ignore")
    def _consume(self, position: float) -> None:
        while batch := self._cursor.take(position - 1e-7):
            if not self._plan.verbatim:
                self._observe(batch, 0.0)
        self._observer.expire(position)

    def _make_current(self, pdus: Pdus, valid_at: Floats | float) -> None:
        if not self._keeps_clock:
            pdus.set_stamps(timestamps.advanced(pdus.stamps() & 1, valid_at))
        if self.speed != 1.0 or self.paused:
            _scale_rates(pdus, 0.0 if self.paused else self.speed)

    def _states_at(self, slots: Ints, position: float, now: float) -> Pdus:
        states, dt = self._observer.table.store.copy_of(slots, now), position - self._valid[slots]
        motion = reckon(read_motion(states), dt)
        write_motion(states, motion, any_along(motion[SPIN], 0))
        parts.advance_parts(states, dt * ~is_frozen(states))
        states.set_stamps(timestamps.advanced(states.stamps(), dt))
        states.uncouple()
        self._make_current(states, now)
        if self.paused:
            states.set_flag(layout.FROZEN)
        self._sent[slots] = now
        return states

    def _restate(self, now: float, unsent_since: float = math.inf) -> list[Datagrams]:
        self._observer.expire(self.position(now))
        live = where(self._observer.table.live)
        slots = live[self._sent[live] <= unsent_since]
        return (
            [pack_as_received(self._states_at(slots, self.position(now), now))]
            if len(slots)
            else []
        )

    @np.errstate(all="ignore")
    def begin(self, now: float) -> list[Datagrams]:
        self._anchor = now
        return self._restate(now)

    @np.errstate(all="ignore")
    def change(self, now: float, speed: float, paused: bool) -> list[Datagrams]:
        due = []
        while batch := self._play(now):
            due += batch
        self._anchor, self._anchor_position = now, self.position(now)
        self.speed, self.paused = speed, paused
        return [batch for batch in due if len(batch)] + self._restate(now)

    @np.errstate(all="ignore")
    def seek(self, now: float, position: float) -> list[Datagrams]:
        """Ends the entities that do not exist there, and states those that do."""
        before, position = self.position(now), min(max(position, self._plan.start), self._plan.end)
        known = self._states_at(where(self._observer.table.live), before, now)
        if position <= before:
            self._rewind()
        self._consume(position)
        self._anchor, self._anchor_position, self._last_played = now, position, position
        staying = self._observer.table.key[self._observer.table.live]
        if not self.paused and (soon := self._cursor.peek(position + _SOON_S * self.speed)):
            pdus, _ = walk(soon)
            staying = np.append(staying, pdus.take(pdus.kind == layout.ENTITY_STATE).keys())
        gone = known.take(~np.isin(known.keys(), staying))
        gone.set_flag(layout.DEACTIVATED)
        return ([pack_as_received(gone)] if len(gone) else []) + self._restate(now)

    def _play(self, now: float) -> list[Datagrams] | None:
        # The margin covers the rounding of a clock that counts from 1970.
        until = min(self.position(now) + 1e-6 * self.speed, self._plan.end)
        if self.paused or (batch := self._cursor.take(until, _MOST_AT_ONCE)) is None:
            return None
        self._last_played = float(batch.time[-1])
        if not self._plan.verbatim:
            if (observed := self._observe(batch, now)) is None:
                return [batch.take(slice(0))]
            pdus = observed[0].copy()
            self._make_current(pdus, self._when(observed[1]))
            batch = pack_as_received(pdus)
        return [batch.at_times(self._when(batch.time))]

    def _is_exhausted(self) -> bool:
        return self._cursor.next_time == math.inf or self._cursor.next_time > self._plan.end

    def _last_position(self) -> float:
        last = self._last_played if self._cursor.next_time == math.inf else self._plan.end
        return max(last, self._plan.start + _SHORTEST_LOOP_S * self._plan.loop)

    @property
    def deadline(self) -> float:
        position = self._last_position() if self._is_exhausted() else self._cursor.next_time
        check = self._next_check if self.paused or self.speed < 1 else math.inf
        return min(check, math.inf if self.paused else float(self._when(position)))

    @np.errstate(all="ignore")
    def poll(self, now: float) -> list[Datagrams]:
        """Some of what is due; call it again while `deadline` has passed."""
        if (due := self._play(now)) is not None:
            return [batch for batch in due if len(batch)]
        if (
            self._is_exhausted()
            and not self.paused
            and (end := self._when(self._last_position())) <= now
        ):
            self.finished = not self._plan.loop
            return self.seek(end, self._plan.start) if self._plan.loop else []
        if (self.paused or self.speed < 1) and now >= self._next_check:
            self._next_check = now + _CHECK_S
            return self._restate(now, unsent_since=now + _CHECK_S - HEARTBEAT_S)
        return []
