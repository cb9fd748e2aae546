"""What the viewers' formats draw an entity as: its side, its realm and its call sign."""

from typing import NamedTuple

from gateway.dis import fields, layout
from gateway.dis.identifiers import id_text, marking_text

PLATFORM, MUNITION, LIFE_FORM, CULTURAL_FEATURE, SUPPLY = 1, 2, 3, 5, 6
LAND, AIR, SURFACE, SUBSURFACE, SPACE = 1, 2, 3, 4, 5
# Forces 4 to 30 are the second to tenth of each side, in the order of the first three.
_LAST_FORCE = 30


class Symbol(NamedTuple):
    entity_type: int  # Packed, as on the wire.
    kind: int
    domain: int
    category: int
    side: str  # One of `layout.FORCES`.
    call_sign: str  # One printable line, never empty.


def symbol_of(state: bytes) -> Symbol:
    entity_type, force = state[layout.ENTITY_TYPE : layout.ALTERNATIVE_TYPE], state[layout.FORCE]
    kind, domain, _, _, category, *_ = entity_type
    side = layout.FORCES[(force - 1) % 3 + 1 if 0 < force <= _LAST_FORCE else 0]
    marking = marking_text(state[layout.MARKING_SET], state[layout.MARKING : layout.CAPABILITIES])
    call_sign = marking or id_text(fields.key_of(state))
    return Symbol(int.from_bytes(entity_type), kind, domain, category, side, call_sign)


def symbol_bytes(state: bytes) -> bytes:
    """The fields that an entity's symbol is made from, to tell cheaply that it has not changed."""
    return (
        state[layout.FORCE : layout.ALTERNATIVE_TYPE]
        + state[layout.MARKING_SET : layout.CAPABILITIES]
    )
