"""Simulation management: the PDUs by which someone else freezes, resumes or removes an entity.

A Detonation counts among them, because it removes its munition.
"""

import struct
from typing import Literal, NamedTuple

from gateway.dis import fields, layout, timestamps
from gateway.dis.pdu_types import PDU_TYPES
from gateway.dis.table.entities import is_explosion

_START, _STOP, _REMOVE = (13, 53), (14, 54), (12, 52)
COMMAND_TYPES = frozenset((*_START, *_STOP, *_REMOVE, layout.DETONATION))
_RECEIVER, _CLOCK_AT, _REASON = (
    PDU_TYPES[_STOP[0]][name].at for name in ("receivingEntityID", "realWorldTime", "reason")
)
_MUNITION = PDU_TYPES[layout.DETONATION]["explodingEntityID"].at
_CLOCK = struct.Struct(">iI")
_TERMINATION = 2
_FIELD_MASKS = (0xFFFF << 32, 0xFFFF << 16, 0xFFFF)
WHOLE_KEY = (1 << 56) - 1


class SimanCommand(NamedTuple):
    """What a PDU asks of the entities that it addresses."""

    action: Literal["freeze", "resume", "remove"]
    key: int
    mask: int = WHOLE_KEY  # The bits of the key that an entity must match.
    utc: float = 0.0  # When to act, in seconds since 1970.


def _mask_of(key: int, *, zero_is_all: bool) -> int:
    """With `zero_is_all`, entity 0 is the whole application and 0:0:0 the whole exercise."""
    if zero_is_all and not key & sum(_FIELD_MASKS):
        return WHOLE_KEY - sum(_FIELD_MASKS)
    if zero_is_all and not key & 0xFFFF:
        key |= layout.ALL_IDS
    return WHOLE_KEY - sum(mask for mask in _FIELD_MASKS if key & mask == mask)


def _spent_munition(detonation: bytes) -> SimanCommand | None:
    munition = fields.key_of(detonation, _MUNITION)
    # Some senders put the firer's ID in this field when the munition is not an entity.
    if is_explosion(detonation) or munition == fields.key_of(detonation):
        return None
    return SimanCommand("remove", munition)


def read_command(pdu: bytes) -> SimanCommand | None:
    """Reads a PDU of the `COMMAND_TYPES`. Returns None if it asks nothing, or is too short."""
    kind = pdu[layout.PDU_TYPE]
    if len(pdu) < (_RECEIVER + 6 if kind in _REMOVE else _CLOCK_AT + _CLOCK.size):
        return None
    if kind == layout.DETONATION:
        return _spent_munition(pdu)
    key = fields.key_of(pdu, _RECEIVER)
    if kind in _REMOVE:
        return SimanCommand("remove", key, _mask_of(key, zero_is_all=False))
    hour, past = _CLOCK.unpack_from(pdu, _CLOCK_AT)
    utc = hour * timestamps.HOUR_S + timestamps.seconds_past_hour(past)
    mask = _mask_of(key, zero_is_all=True)
    if kind in _START:
        return SimanCommand("resume", key, mask, utc)
    terminates = len(pdu) > _REASON and pdu[_REASON] == _TERMINATION
    return SimanCommand("remove" if terminates else "freeze", key, mask, utc)
