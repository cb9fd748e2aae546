"""Variable parameter records: articulated parts that move, and an Update's merge into a state.

An articulated part's type is its class, such as a turret, plus a metric, such as azimuth. A rate
is a record of its own, with the next metric. Angles are in radians.
"""

import math
import struct
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

from gateway.dis import fields, layout
from gateway.dis.layout import RECORD_BYTES, RECORD_COUNT, STATE_BYTES, UPDATE_BYTES
from gateway.dis.other_parameters import refresh_attitude_copy
from gateway.dis.table.entities import ARTICULATED_PART

ARTICULATED, ATTACHED, SEPARATION, TYPE_CHANGE, ASSOCIATION = range(5)
_MAX_RECORDS = 255
_PART, _SINGLE = struct.Struct(">BxHIf"), struct.Struct(">f")
_VALUE = ARTICULATED_PART["parameterValue"].at
# The low five bits of a part's type. Odd ones are values, and the next even one is its rate.
_METRIC, _LAST_RATE, _FIRST_ANGLE = 31, 16, 11
# This metric runs from 0 to 1, as landing gear does from up to down.
_POSITION = 1
_CHANGE_COUNTER = 1
# The bytes that tell a record from others of its type: the part, the station, or the other entity.
_NAMED_BY = {
    ARTICULATED: slice(2, 8),
    ATTACHED: slice(2, 8),
    SEPARATION: slice(4, 10),
    ASSOCIATION: slice(4, 12),
}


class MovingPart(NamedTuple):
    """An articulated part whose value changes at a steady rate, for `duration_s` at most."""

    at: int  # The offset of its value in the PDU.
    metric: int
    rate: float
    rate_at: int | None  # The offset of the value of its rate record, if it has one.
    duration_s: float = math.inf

    def value_in(self, state: bytes | bytearray) -> float:
        value: float = _SINGLE.unpack_from(state, self.at)[0]
        return value

    def value_after(self, state: bytes | bytearray, dt: float) -> float:
        if self.duration_s < math.inf:
            dt = min(max(dt, 0.0), self.duration_s)
        start = self.value_in(state)
        value = start + self.rate * dt
        if self.metric >= _FIRST_ANGLE:
            return math.fmod(value, math.tau)
        if self.metric == _POSITION and 0.0 <= start <= 1.0:
            return min(max(value, 0.0), 1.0)
        return fields.as_single(value)


def _offsets(report: bytes | bytearray) -> range:
    first = STATE_BYTES if report[layout.PDU_TYPE] == layout.ENTITY_STATE else UPDATE_BYTES
    return range(first, first + RECORD_BYTES * report[RECORD_COUNT], RECORD_BYTES)


def _articulations(report: bytes | bytearray) -> Iterator[tuple[int, int, int, float]]:
    """Yields the value's offset, the parent, the type and the value of each articulated part."""
    for at in _offsets(report):
        record, parent, kind, value = _PART.unpack_from(report, at)
        if record == ARTICULATED:
            yield at + _VALUE, parent, kind, value


def _is_rate(kind: int) -> bool:
    return kind % 2 == 0 and 2 <= kind & _METRIC <= _LAST_RATE


def _parts_of(state: bytes) -> dict[tuple[int, int], MovingPart]:
    """Returns each part by its parent and type, with its reported rate or else a rate of zero."""
    records = [each for each in _articulations(state) if math.isfinite(each[3])]
    rates = {(parent, kind - 1): (rate, at) for at, parent, kind, rate in records if _is_rate(kind)}
    return {
        (parent, kind): MovingPart(at, kind & _METRIC, *rates.get((parent, kind), (0.0, None)))
        for at, parent, kind, _ in records
        if _is_rate(kind + 1)
    }


def _parts_with_rates(state: bytes) -> list[MovingPart]:
    if state[RECORD_COUNT] < 2:
        return []
    return [part for part in _parts_of(state).values() if part.rate_at is not None]


def moving_parts(state: bytes) -> tuple[MovingPart, ...]:
    """Returns the parts that their own rate records move. A frozen entity's parts stand still."""
    if state[RECORD_COUNT] < 2 or fields.is_frozen(state):
        return ()
    return tuple(part for part in _parts_with_rates(state) if part.rate)


def parts_between(state: bytes, later: bytes, span_s: float) -> tuple[MovingPart, ...]:
    """Returns the parts that move from their values in one report to those in a later one.

    An angle goes the short way round. It makes whole turns only if both reports give it a rate
    that is high enough for them, as a radar dish does.
    """
    if not state[RECORD_COUNT]:
        return ()
    moving, targets = [], _parts_of(later)
    for name, part in _parts_of(state).items():
        if (target := targets.get(name)) is not None:
            change = target.value_in(later) - part.value_in(state)
            if part.metric >= _FIRST_ANGLE:
                is_steady = part.rate * target.rate > 0
                expected = min(part.rate, target.rate, key=abs) * span_s if is_steady else 0.0
                change = expected + math.remainder(change - expected, math.tau)
            part = part._replace(rate=change / span_s, duration_s=span_s)
        if part.rate:
            moving.append(part)
    return tuple(moving)


def advance_parts(state: bytearray, parts: tuple[MovingPart, ...], dt: float) -> None:
    for part in parts:
        _SINGLE.pack_into(state, part.at, part.value_after(state, dt))
        if part.rate_at is not None:
            _SINGLE.pack_into(state, part.rate_at, fields.as_single(part.rate))


def without_reckoned_values(state: bytes) -> bytes:
    """Returns a state with zeros for what changes as the parts that have a rate record move."""
    if not (parts := _parts_with_rates(state)):
        return state
    blanked = bytearray(state)
    for at in (at for part in parts for at in (part.at, part.rate_at) if at is not None):
        _SINGLE.pack_into(blanked, at, 0.0)
        blanked[at - _VALUE + _CHANGE_COUNTER] = 0
    return bytes(blanked)


def largest_difference(state: bytes, dt: float, other: bytes, other_dt: float) -> float:
    """Returns how far apart any part with a rate record is, each state being dead-reckoned.

    The two states must have the same records. The result is in radians for an angle, and in the
    part's own unit otherwise.
    """
    largest = 0.0
    for part, same in zip(_parts_with_rates(state), _parts_with_rates(other), strict=False):
        difference = part.value_after(state, dt) - same.value_after(other, other_dt)
        if part.metric >= _FIRST_ANGLE:
            difference = math.remainder(difference, math.tau)
        largest = max(largest, abs(difference))
    return largest


def scale_part_rates(report: bytearray, factor: float) -> None:
    """Multiplies each rate record of an Entity State or an Entity State Update."""
    for at, _, kind, rate in _articulations(report):
        if _is_rate(kind):
            _SINGLE.pack_into(report, at, fields.as_single(rate * factor))


def _records(report: bytes) -> list[bytes]:
    return [report[at : at + RECORD_BYTES] for at in _offsets(report)]


def _name(record: bytes) -> bytes:
    return record[:1] + record[_NAMED_BY.get(record[0], slice(0))]


def record_names(report: bytes) -> list[bytes]:
    """Returns what each variable parameter record describes, such as the turret's azimuth."""
    return [_name(record) for record in _records(report)]


def _merged_records(known: list[bytes], listed: list[bytes]) -> list[bytes]:
    """Merges an Update's records, which may be only those that changed, into the known ones.

    Each listed record replaces at most one known record.
    """
    places: defaultdict[bytes, deque[int]] = defaultdict(deque)
    for place, record in enumerate(known):
        places[_name(record)].append(place)
    merged = list(known)
    for record in listed:
        if alike := places[_name(record)]:
            merged[alike.popleft()] = record
        else:
            merged.append(record)
    return merged[:_MAX_RECORDS]


def merge_update(state: bytes, update: bytes) -> bytes:
    """Returns the whole Entity State that results from an Entity State Update."""
    if update[RECORD_COUNT]:
        records = _merged_records(_records(state), _records(update))
        state = fields.with_records(state, records, extension=state[_offsets(state).stop :])
    merged = bytearray(fields.with_stamp(state, fields.stamp_of(update)))
    merged[layout.VELOCITY : layout.ALGORITHM] = update[layout.UPDATE_VELOCITY : UPDATE_BYTES]
    refresh_attitude_copy(merged)
    return fields.with_coupling(bytes(merged), False)
