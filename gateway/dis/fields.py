"""Reads and patches single fields of one PDU."""

import struct

from gateway.dis import layout
from gateway.dis.layout import COUPLED, DEACTIVATED, FLAGS, FROZEN, STATUS
from orientation.kernels.ops import Vec

ID_MASK = (1 << 48) - 1
_STAMP, _ID_WITH_STATUS = struct.Struct(">I"), struct.Struct(">Q")
# The ID is read as eight bytes, with the two before it.
_EXERCISE_STAMP_AND_ID = struct.Struct(">xBxxIxxQ")
_DOUBLES, _SINGLES = struct.Struct(">3d"), struct.Struct(">3f")
_LARGEST_SINGLE = 3e38
_MAX_UDP_PAYLOAD_BYTES = 65_507
# A PDU shorter than this holds no ID.
ID_END = layout.ENTITY_ID + 6
# Signal and Intercom Signal. The top two bits of their encoding scheme are zero for audio.
_SIGNALS, _ENCODING_SCHEME, _ENCODING_CLASS = (26, 31), 20, 0xC0


def key_of(pdu: bytes, at: int = layout.ENTITY_ID) -> int:
    """Returns the PDU's exercise, and the entity ID at an offset, packed into one integer."""
    identity: int = _ID_WITH_STATUS.unpack_from(pdu, at - 2)[0] & ID_MASK
    return pdu[layout.EXERCISE] << 48 | identity


def key_and_stamp(pdu: bytes) -> tuple[int, int]:
    """Returns what `key_of` and `stamp_of` would, in one reading."""
    exercise, stamp, identity = _EXERCISE_STAMP_AND_ID.unpack_from(pdu)
    return exercise << 48 | identity & ID_MASK, stamp


def application_of(key: int) -> int:
    """Returns a key's site and application, without its exercise."""
    return key >> 16 & 0xFFFFFFFF


def stamp_of(pdu: bytes) -> int:
    stamp: int = _STAMP.unpack_from(pdu, layout.TIMESTAMP)[0]
    return stamp


def with_stamp(pdu: bytes, stamp: int) -> bytes:
    return pdu[: layout.TIMESTAMP] + _STAMP.pack(stamp) + pdu[layout.TIMESTAMP + 4 :]


def with_byte(pdu: bytes, at: int, value: int) -> bytes:
    return pdu if pdu[at] == value else pdu[:at] + bytes([value]) + pdu[at + 1 :]


def position_at(pdu: bytes, at: int = layout.POSITION) -> Vec:
    position: Vec = _DOUBLES.unpack_from(pdu, at)
    return position


def vector_at(pdu: bytes | bytearray, at: int) -> Vec:
    vector: Vec = _SINGLES.unpack_from(pdu, at)
    return vector


def put_position(pdu: bytearray, at: int, position: Vec) -> None:
    _DOUBLES.pack_into(pdu, at, *position)


def as_single(value: float) -> float:
    """Limits a number to what a 32-bit float can hold, because `struct` raises beyond that."""
    return max(min(value, _LARGEST_SINGLE), -_LARGEST_SINGLE)


def put_vector(pdu: bytearray, at: int, vector: Vec) -> None:
    try:
        _SINGLES.pack_into(pdu, at, *vector)
    except OverflowError:
        _SINGLES.pack_into(pdu, at, *map(as_single, vector))


def is_coupled(pdu: bytes) -> bool:
    """Returns whether the coupled bit is set. Before DIS 7, its byte is only padding."""
    return pdu[STATUS] & COUPLED != 0 and pdu[layout.VERSION] >= 7


def with_coupling(pdu: bytes, coupled: bool) -> bytes:
    if pdu[layout.VERSION] < 7:
        return pdu
    return with_byte(pdu, STATUS, pdu[STATUS] | COUPLED if coupled else pdu[STATUS] & ~COUPLED)


def is_voice(pdu: bytes) -> bool:
    """Returns whether this is a Signal PDU that holds audio, and not a data link's message."""
    is_signal = pdu[layout.PDU_TYPE] in _SIGNALS and len(pdu) > _ENCODING_SCHEME
    return is_signal and not pdu[_ENCODING_SCHEME] & _ENCODING_CLASS


def is_frozen(state: bytes) -> bool:
    return state[FLAGS] & FROZEN != 0


def is_deactivated(state: bytes) -> bool:
    return state[FLAGS] & DEACTIVATED != 0


def with_flag(state: bytes, flag: int) -> bytes:
    """Returns a state with `layout.FROZEN` or `layout.DEACTIVATED` set in its appearance."""
    return with_byte(state, FLAGS, state[FLAGS] | flag)


def with_records(state: bytes, records: list[bytes], extension: bytes = b"") -> bytes:
    """Returns an Entity State with other variable parameter records, and a length to match."""
    whole = bytearray(state[: layout.STATE_BYTES] + b"".join(records) + extension)
    del whole[_MAX_UDP_PAYLOAD_BYTES:]
    whole[layout.RECORD_COUNT] = len(records)
    whole[layout.LENGTH : layout.LENGTH + 2] = len(whole).to_bytes(2)
    return bytes(whole)


def deactivation_of(state: bytes) -> bytes:
    """Returns the Entity State that ends an entity. It has no records, which nobody needs then."""
    return with_flag(with_coupling(with_records(state, []), False), DEACTIVATED)
