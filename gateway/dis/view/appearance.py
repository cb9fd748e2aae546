"""The parts of an entity's appearance that have names of their own."""

from gateway.dis import layout

# Each is one bit of the 32-bit appearance.
FLAG_MASKS = {
    "flaming": 1 << 15,
    "frozen": layout.FROZEN << 16,
    "power_plant": 1 << 22,
    "deactivated": layout.DEACTIVATED << 16,
}
# The damage is bits 3 and 4.
DAMAGES = ("none", "slight", "moderate", "destroyed")
DAMAGE_SHIFT = 3
DAMAGE_MASK = 3 << DAMAGE_SHIFT
_OFFSETS = {
    layout.ENTITY_STATE: layout.APPEARANCE,
    layout.ENTITY_STATE_UPDATE: layout.UPDATE_APPEARANCE,
}


def bits_of(pdu: bytes) -> int | None:
    """Returns the appearance of an Entity State or an Update, and None for any other PDU."""
    at = _OFFSETS.get(pdu[layout.PDU_TYPE])
    return None if at is None else int.from_bytes(pdu[at : at + 4])


def flag_of(pdu: bytes, name: str) -> bool | None:
    bits = bits_of(pdu)
    return None if bits is None else bits & FLAG_MASKS[name] != 0


def damage_of(pdu: bytes) -> str | None:
    bits = bits_of(pdu)
    return None if bits is None else DAMAGES[(bits & DAMAGE_MASK) >> DAMAGE_SHIFT]
