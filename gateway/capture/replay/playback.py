"""Decides what a replay sends and when, so that receivers can dead-reckon it. It does no I/O.

A "position" is in seconds from the start of the recording. "Now" is the time on the player's clock,
in seconds since 1970.
"""

import bisect
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from gateway.capture.replay.cursor import Cursor, at_positions
from gateway.config.endpoint import Endpoint
from gateway.dis import fields, layout, parts, timestamps
from gateway.dis.datagrams import Datagram, Datagrams
from gateway.dis.pdu_types import IS_REPORT, PDU_TYPES, UNKNOWN
from gateway.dis.walker import walk
from gateway.engine.bundle import pack
from gateway.engine.counters import Notice, Notify
from gateway.engine.entities.entity import ENDED, Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.selection import Selection
from gateway.engine.source import Source, StreamItem, pdu_of
from gateway.text import duration_text
from orientation.kernels import vector

HEARTBEAT_S = 5.0
_HEARTBEAT_CHECK_S = 0.25
_MIN_LOOP_S = 0.1
# A seek does not deactivate an entity that will report again within this time.
_SOON_S = 1.0
_MAX_DATAGRAMS_AT_ONCE = 256
_NOTABLE_SILENCE_S = 15.0


@dataclass(frozen=True)
class Plan:
    """The options of one replay. `start` and `end` are positions."""

    speed: float = 1.0  # At infinity, timestamps and rates stay as recorded.
    start: float = 0.0
    end: float = math.inf
    loop: bool = False
    verbatim: bool = False
    endpoint: Endpoint | None = None  # It gives the frame from which the recording is converted.
    max_gap: float = math.inf  # After this many seconds of a gap, the rest of it is skipped.
    # The positions of a flight log's rows. The heartbeats that are added between rows end no gap.
    rows: Sequence[float] = ()
    selection: Selection = field(default_factory=Selection)


def _with_scaled_rates(pdu: bytes, speed: float) -> bytes:
    scaled, kind = bytearray(pdu), pdu[layout.PDU_TYPE]
    for at, power in PDU_TYPES.get(kind, UNKNOWN).rates:
        if at + 12 <= len(pdu):
            fields.put_vector(scaled, at, vector.scale(fields.vector_at(pdu, at), speed**power))
    if IS_REPORT[kind]:
        parts.scale_part_rates(scaled, speed)
    return bytes(scaled)


def _batches(states: list[Datagram]) -> list[Datagrams]:
    return [Datagrams.gathered(states)] if states else []


class Playback:
    """The state of one replay: its position, its speed and the entities that are alive there.

    Unless the plan is verbatim, each PDU gets a current timestamp, and its rates are scaled to the
    speed. After a pause, a seek or a change of speed, every entity's state is sent anew.
    """

    def __init__(self, recording: Iterable[Datagrams], plan: Plan, notify: Notify) -> None:
        self._recording, self._plan, self._notify = recording, plan, notify
        self._keeps_clock = plan.speed == math.inf
        self.speed, self.paused, self.finished = (
            1.0 if self._keeps_clock else plan.speed,
            False,
            False,
        )
        self._anchor = self._next_check = 0.0
        self.dropped: Counter[str] = Counter()  # The recording's PDUs that were refused, by reason.
        self._rewind()
        self._read_up_to(plan.start)
        self._anchor_position = self._last_played = plan.start
        self.starts_past_end = self._cursor.next_time == math.inf

    def _rewind(self) -> None:
        self._cursor = Cursor(
            self._plan.selection.apply(at_positions(self._recording), self._plan.endpoint)
        )
        self._source = Source.standalone(
            self._pass_on_notice, self._plan.endpoint, times_reports=True
        )
        self._sent_at: dict[int, float] = {}

    def _pass_on_notice(self, notice: Notice) -> None:
        if notice.is_loss:
            self.dropped[notice.reason] += notice.amount
        if notice.reason != "clock":
            self._notify(notice)

    def position(self, now: float) -> float:
        return self._anchor_position + (0.0 if self.paused else (now - self._anchor) * self.speed)

    def _time_of(self, position: Any) -> Any:
        return self._anchor + (position - self._anchor_position) / self.speed

    def _valid_at(self, pdu: RoutedPdu) -> float:
        """Returns the position that a PDU describes. For a report, its timestamp tells."""
        is_report = IS_REPORT[pdu.kind] and pdu.subject is not None
        entity = self._source.table.find(fields.key_of(pdu.data)) if is_report else None
        if entity is None:
            return pdu.time
        behind_s: float = timestamps.seconds_between(fields.stamp_of(pdu.data), entity.stamp)
        return entity.timed_state().time - behind_s

    def _follow(
        self, stream: Iterable[StreamItem], now: float | None = None
    ) -> Iterator[RoutedPdu]:
        """Yields the PDUs to play, and notes that their entities are sent `now` if that is given.

        Loop probes are left out, because they belong to the gateways that were running then.
        """
        for item in stream:
            if isinstance(item, EntityEvent):
                if item.kind is ENDED:
                    self._sent_at.pop(item.entity.key, None)
                elif item.report and now is not None:
                    self._sent_at[item.entity.key] = now
            if (pdu := pdu_of(item)) and not pdu.is_probe:
                yield pdu

    def _expire(self, position: float) -> None:
        list(self._follow(self._source.table.advance(position)))

    def _read_up_to(self, position: float) -> None:
        """Moves to a position without sending anything, but follows the entities on the way."""
        while batch := self._cursor.take(position - 1e-7):
            if not self._plan.verbatim:
                list(self._follow(self._source.receive(batch)))
        self._expire(position)

    def _adjusted(self, pdu: bytes, valid_at: float) -> bytes:
        """Returns a PDU with the timestamp for `valid_at`, and with rates that suit the speed."""
        if not self._keeps_clock:
            pdu = fields.with_stamp(pdu, timestamps.advanced(fields.stamp_of(pdu) & 1, valid_at))
        if self.speed != 1.0 or self.paused:
            pdu = _with_scaled_rates(pdu, 0.0 if self.paused else self.speed)
        return pdu

    def _state_at(self, entity: Entity, position: float, now: float) -> Datagram:
        """The state has the address of the entity's own reports, which a rule may ask for."""
        state = self._adjusted(entity.state_at(position), now)
        self._sent_at[entity.key] = now
        state = fields.with_flag(state, layout.FROZEN) if self.paused else state
        return Datagram(state, now, entity.sender)

    def _restate(self, now: float, unsent_since: float = math.inf) -> list[Datagrams]:
        """Returns a state for each live entity that has not been sent after `unsent_since`."""
        self._expire(position := self.position(now))
        living = self._source.table.living()
        due = [each for each in living if self._sent_at.get(each.key, 0.0) <= unsent_since]
        return _batches([self._state_at(entity, position, now) for entity in due])

    def _replayed(self, batch: Datagrams, now: float) -> Datagrams:
        played = []
        for pdu in self._follow(self._source.receive(batch), now):
            valid_at = self._time_of(self._valid_at(pdu))
            played.append(current := pdu.with_data(self._adjusted(pdu.data, valid_at)))
            if (attribute := pdu.attribute) is not None:
                current.attribute = attribute.with_data(self._adjusted(attribute.data, valid_at))
        self._expire(batch.time[-1])
        return Datagrams.gathered(pack(played, "keep"))

    def begin(self, now: float) -> list[Datagrams]:
        """Starts the clock, and returns the states of the entities that exist at the start."""
        self._anchor = now
        return self._restate(now)

    def change(self, now: float, speed: float, paused: bool) -> list[Datagrams]:
        """Sets the speed or pauses. Returns what was due, then a new state for each entity."""
        due = []
        while batch := self._play(now):
            due += batch
        self._anchor, self._anchor_position = now, self.position(now)
        self.speed, self.paused = speed, paused
        return [batch for batch in due if len(batch)] + self._restate(now)

    def seek(self, now: float, position: float) -> list[Datagrams]:
        """Jumps to a position.

        Returns a deactivation for each entity that does not exist there, and a state for each that
        does.
        """
        before, position = self.position(now), min(max(position, self._plan.start), self._plan.end)
        known = [self._state_at(each, before, now) for each in self._source.table.living()]
        if position <= before:
            self._rewind()
        self._read_up_to(position)
        self._anchor, self._anchor_position, self._last_played = now, position, position
        staying = {entity.key for entity in self._source.table.living()}
        if not self.paused and (soon := self._cursor.peek(position + _SOON_S * self.speed)):
            pdus, _ = walk(soon)
            staying.update(pdus.take(pdus.kind == layout.ENTITY_STATE).keys().tolist())
        gone = [state for state in known if fields.key_of(state.payload) not in staying]
        ended = [s._replace(payload=fields.with_flag(s.payload, layout.DEACTIVATED)) for s in gone]
        return _batches(ended) + self._restate(now)

    def _play(self, now: float) -> list[Datagrams] | None:
        # The margin covers the rounding of a clock that counts from 1970.
        until = min(self.position(now) + 1e-6 * self.speed, self._plan.end)
        if self.paused or (batch := self._cursor.take(until, _MAX_DATAGRAMS_AT_ONCE)) is None:
            return None
        self._last_played = float(batch.time[-1])
        if not self._plan.verbatim:
            batch = self._replayed(batch, now)
        return [batch.at_times(self._time_of(batch.time))]

    def _is_exhausted(self) -> bool:
        return self._cursor.next_time == math.inf or self._cursor.next_time > self._plan.end

    def _last_position(self) -> float:
        last = self._last_played if self._cursor.next_time == math.inf else self._plan.end
        return max(last, self._plan.start + _MIN_LOOP_S * self._plan.loop)

    def _gap_to_skip(self) -> tuple[float, float]:
        """Returns the positions at which to leave the present gap, and at which to go on.

        Both are infinite if the gap is to be played in full.
        """
        began, ends, rows = self._last_played, self._cursor.next_time, self._plan.rows
        if 0 < (row := bisect.bisect(rows, began)) < len(rows):
            began, ends = rows[row - 1], rows[row]
        leave, resume = began + self._plan.max_gap, min(ends, self._plan.end)
        is_long = leave < resume and ends < math.inf and not (self.paused or self._keeps_clock)
        return (leave, resume) if is_long else (math.inf, math.inf)

    def _announce_gap(self) -> None:
        gap = self._cursor.next_time - self._last_played
        wait = min(gap, self._plan.max_gap, self._plan.end - self._last_played)
        if gap < math.inf and wait > _NOTABLE_SILENCE_S * max(self._plan.speed, 1):
            words = (
                f"nothing is recorded for {duration_text(gap)} after {self._last_played:.1f} s;"
                " --max-gap S skips such gaps"
            )
            self._notify(Notice("replay", "gap", words, is_warning=False))

    @property
    def deadline(self) -> float:
        """When `poll` next has work to do."""
        position = self._last_position() if self._is_exhausted() else self._cursor.next_time
        position = min(position, self._gap_to_skip()[0])
        check = self._next_check if self.paused or self.speed < 1 else math.inf
        return min(check, math.inf if self.paused else float(self._time_of(position)))

    def poll(self, now: float) -> list[Datagrams]:
        """Returns some of what is due. Call it again for as long as `deadline` has passed."""
        if (due := self._play(now)) is not None:
            return [batch for batch in due if len(batch)]
        if (
            self._is_exhausted()
            and not self.paused
            and (end := self._time_of(self._last_position())) <= now
        ):
            self.finished = not self._plan.loop
            return self.seek(end, self._plan.start) if self._plan.loop else []
        leave, resume = self._gap_to_skip()
        if self._time_of(leave) <= now < self._time_of(resume):
            return self.seek(now, resume)
        self._announce_gap()
        if (self.paused or self.speed < 1) and now >= self._next_check:
            self._next_check = now + _HEARTBEAT_CHECK_S
            return self._restate(now, unsent_since=now + _HEARTBEAT_CHECK_S - HEARTBEAT_S)
        return []
