"""Variable parameter records: articulated parts that move, and an Update's merge into a state."""

import math
import struct
from collections import defaultdict, deque
from collections.abc import Iterator

from gateway.dis import fields, layout
from gateway.dis.layout import RECORD_BYTES, RECORD_COUNT, STATE_BYTES, UPDATE_BYTES
from gateway.dis.other_parameters import refresh_attitude_copy
from gateway.dis.table.entities import ARTICULATED_PART

ARTICULATED, ATTACHED, SEPARATION, TYPE_CHANGE, ASSOCIATION = range(5)
_MOST_RECORDS = 255
_PART, _SINGLE = struct.Struct(">BxHIf"), struct.Struct(">f")
_VALUE = ARTICULATED_PART["parameterValue"].at
# The low five bits of a part's type. Odd ones are values, and the next even one is its rate.
_METRIC, _LAST_RATE, _FIRST_ANGLE = 31, 16, 11
# The bytes that tell a record from others of its type: the part, the station, or the other entity.
_NAMED_BY = {
    ARTICULATED: slice(2, 8),
    ATTACHED: slice(2, 8),
    SEPARATION: slice(4, 10),
    ASSOCIATION: slice(4, 12),
}

# Where a part's value stands, its rate, and whether it is an angle.
MovingPart = tuple[int, float, bool]


def _offsets(report: bytes | bytearray) -> range:
    first = STATE_BYTES if report[layout.PDU_TYPE] == layout.ENTITY_STATE else UPDATE_BYTES
    return range(first, first + RECORD_BYTES * report[RECORD_COUNT], RECORD_BYTES)


def _articulations(report: bytes | bytearray) -> Iterator[tuple[int, int, int, float]]:
    """The offset of each one's value, its parent, its type and the value."""
    for at in _offsets(report):
        record, parent, kind, value = _PART.unpack_from(report, at)
        if record == ARTICULATED:
            yield at + _VALUE, parent, kind, value


def _is_rate(kind: int) -> bool:
    return kind % 2 == 0 and 2 <= kind & _METRIC <= _LAST_RATE


def moving_parts(state: bytes) -> tuple[MovingPart, ...]:
    """The parts whose non-zero rate is in the same PDU."""
    if state[RECORD_COUNT] < 2:
        return ()
    parts = list(_articulations(state))
    rates = {
        (parent, kind - 1): rate
        for _, parent, kind, rate in parts
        if _is_rate(kind) and rate and math.isfinite(rate)
    }
    return tuple(
        (at, rates[parent, kind], kind & _METRIC >= _FIRST_ANGLE)
        for at, parent, kind, value in parts
        if (parent, kind) in rates and math.isfinite(value)
    )


def advance_parts(state: bytearray, parts: tuple[MovingPart, ...], dt: float) -> None:
    for at, rate, is_angle in parts:
        moved = _SINGLE.unpack_from(state, at)[0] + rate * dt
        moved = math.fmod(moved, math.tau) if is_angle else fields.as_single(moved)
        _SINGLE.pack_into(state, at, moved)


def scale_part_rates(report: bytearray, factor: float) -> None:
    """For Entity State and its Update alike."""
    for at, _, kind, rate in _articulations(report):
        if _is_rate(kind):
            _SINGLE.pack_into(report, at, fields.as_single(rate * factor))


def _records(report: bytes) -> list[bytes]:
    return [report[at : at + RECORD_BYTES] for at in _offsets(report)]


def _name(record: bytes) -> bytes:
    return record[:1] + record[_NAMED_BY.get(record[0], slice(0))]


def record_names(report: bytes) -> list[bytes]:
    """What each variable parameter record describes, such as the turret's azimuth."""
    return [_name(record) for record in _records(report)]


def _merged_records(known: list[bytes], listed: list[bytes]) -> list[bytes]:
    """An Update may list only what changed. Each of its records replaces at most one."""
    places: defaultdict[bytes, deque[int]] = defaultdict(deque)
    for place, record in enumerate(known):
        places[_name(record)].append(place)
    merged = list(known)
    for record in listed:
        if alike := places[_name(record)]:
            merged[alike.popleft()] = record
        else:
            merged.append(record)
    return merged[:_MOST_RECORDS]


def merge_update(state: bytes, update: bytes) -> bytes:
    """The whole Entity State that an Entity State Update leads to."""
    if update[RECORD_COUNT]:
        records = _merged_records(_records(state), _records(update))
        state = fields.with_records(state, records, extension=state[_offsets(state).stop :])
    merged = bytearray(fields.with_stamp(state, fields.stamp_of(update)))
    merged[layout.VELOCITY : layout.ALGORITHM] = update[layout.UPDATE_VELOCITY : UPDATE_BYTES]
    refresh_attitude_copy(merged)
    return fields.with_coupling(bytes(merged), False)
