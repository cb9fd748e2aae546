"""Decides how a viewer should draw an entity: its class, side, call sign and damage.

The ACMI and CoT modules each translate these into their own tags. The numbers here are those of
SISO-REF-010.
"""

import enum
import re
from typing import NamedTuple

from gateway.dis import fields, layout
from gateway.dis.identifiers import ROTORCRAFT, id_text, marking_text
from gateway.formats.type_names import TypeNames

PLATFORM, MUNITION, LIFE_FORM, ENVIRONMENTAL, CULTURAL_FEATURE = 1, 2, 3, 4, 5
SUPPLY, RADIO, EXPENDABLE = 6, 7, 8
LAND, AIR, SURFACE, SUBSURFACE, SPACE = 1, 2, 3, 4, 5
ANTISUBMARINE = 7  # A munition's domain is what it is used against.
DESTROYED = 3  # The levels of damage below it are none, slight and moderate.

_GUIDED, _BALLISTIC = 1, 2
# Forces 4 to 30 are the second to tenth of each side, in the order of the first three.
_LAST_FORCE = 30
# Damage is bits 3 and 4 of the appearance.
_DAMAGE_BYTE, _DAMAGE_SHIFT = layout.APPEARANCE + 3, 3


class EntityClass(enum.Enum):
    """The kinds of thing that at least one viewer has a symbol for."""

    FIXED_WING = enum.auto()
    HELICOPTER = enum.auto()
    VEHICLE = enum.auto()
    TANK = enum.auto()
    INFANTRY = enum.auto()
    STRUCTURE = enum.auto()
    WARSHIP = enum.auto()
    CIVILIAN_SHIP = enum.auto()
    OTHER_SHIP = enum.auto()
    SUBMARINE = enum.auto()
    MISSILE = enum.auto()
    ROCKET = enum.auto()
    BOMB = enum.auto()
    SHELL = enum.auto()
    TORPEDO = enum.auto()
    OTHER_MUNITION = enum.auto()
    CHAFF = enum.auto()
    FLARE = enum.auto()
    DECOY = enum.auto()
    OTHER = enum.auto()


# These two tables give the usual class of a kind or a domain, and the exceptions by category.
_PLATFORMS: dict[int, tuple[EntityClass, dict[int, EntityClass]]] = {
    LAND: (EntityClass.VEHICLE, {1: EntityClass.TANK}),
    AIR: (EntityClass.FIXED_WING, dict.fromkeys(ROTORCRAFT, EntityClass.HELICOPTER)),
    SURFACE: (
        EntityClass.WARSHIP,
        # Category 0 does not say what the ship is. Every ship of an AIS log has it.
        {0: EntityClass.OTHER_SHIP}
        | dict.fromkeys((17, 61, *range(80, 102)), EntityClass.CIVILIAN_SHIP),
    ),
    SUBSURFACE: (EntityClass.SUBMARINE, {}),
}
_OTHER_KINDS: dict[int, tuple[EntityClass, dict[int, EntityClass]]] = {
    LIFE_FORM: (EntityClass.INFANTRY, {}),
    CULTURAL_FEATURE: (EntityClass.STRUCTURE, {}),
    EXPENDABLE: (EntityClass.DECOY, {1: EntityClass.CHAFF, 2: EntityClass.FLARE}),
}

# An entity type says only whether a munition is guided or ballistic. Subcategories tell a bomb
# from a shell, but each country numbers them in its own way. These are the common ones of the
# United States, by the first four fields of the type.
_SUBCATEGORIES = {
    (MUNITION, 9, 225, _GUIDED): dict.fromkeys((14, 15, 16, 18, 20, 22, 24), EntityClass.BOMB),
    (MUNITION, 9, 225, _BALLISTIC): dict.fromkeys((6, 16, 21), EntityClass.ROCKET)
    | dict.fromkeys(range(50, 77), EntityClass.BOMB),
}
# For the rest, the type's name may tell. Each group is named after a class.
_MUNITION_WORDS = re.compile(
    r"\b(?:(?P<TORPEDO>torpedo)|(?P<MISSILE>missile)|(?P<ROCKET>rocket)"
    r"|(?P<BOMB>bomb|GBU|CBU|O?FAB|KAB))(?![a-z])",
    re.IGNORECASE,
)
_CALIBRE = re.compile(r"[0-9.]+[ -]?mm", re.IGNORECASE)


class Symbol(NamedTuple):
    """Everything that a viewer shows of an entity, apart from its position and motion."""

    entity_class: EntityClass
    kind: int
    domain: int
    type_name: str
    side: str  # One of `layout.FORCES`.
    call_sign: str  # One printable line, never empty.
    damage: int  # From 0 to DESTROYED.


def _munition_class(entity_type: bytes, names: TypeNames) -> EntityClass:
    kind, domain, _, _, category, subcategory, _, _ = entity_type
    branch = kind, domain, int.from_bytes(entity_type[2:4]), category
    if known := _SUBCATEGORIES.get(branch, {}).get(subcategory):
        return known
    for name in names.names_by_level(int.from_bytes(entity_type)):
        if _CALIBRE.fullmatch(name):
            break  # Mortar rounds are listed under their calibre, and are called bombs too.
        if word := _MUNITION_WORDS.search(name):
            return EntityClass[str(word.lastgroup)]
    if category == _GUIDED:
        return EntityClass.TORPEDO if domain == ANTISUBMARINE else EntityClass.MISSILE
    return EntityClass.SHELL if category == _BALLISTIC else EntityClass.OTHER_MUNITION


def _class_of(entity_type: bytes, names: TypeNames) -> EntityClass:
    kind, domain, _, _, category, *_ = entity_type
    if kind == MUNITION:
        return _munition_class(entity_type, names)
    entry = _PLATFORMS.get(domain) if kind == PLATFORM else _OTHER_KINDS.get(kind)
    usual, by_category = entry or (EntityClass.OTHER, {})
    return by_category.get(category, usual)


def _damage_of(state: bytes) -> int:
    if state[layout.ENTITY_TYPE] in (ENVIRONMENTAL, RADIO):
        return 0  # DIS does not define the damage bits for these kinds.
    return state[_DAMAGE_BYTE] >> _DAMAGE_SHIFT & DESTROYED


def symbol_of(state: bytes, names: TypeNames) -> Symbol:
    """Returns the symbol for an Entity State PDU."""
    entity_type, force = state[layout.ENTITY_TYPE : layout.ALTERNATIVE_TYPE], state[layout.FORCE]
    marking = marking_text(state[layout.MARKING_SET], state[layout.MARKING : layout.CAPABILITIES])
    return Symbol(
        entity_class=_class_of(entity_type, names),
        kind=entity_type[0],
        domain=entity_type[1],
        type_name=names.name(int.from_bytes(entity_type)),
        side=layout.FORCES[(force - 1) % 3 + 1 if 0 < force <= _LAST_FORCE else 0],
        call_sign=marking or id_text(fields.key_of(state)),
        damage=_damage_of(state),
    )


def symbol_bytes(state: bytes) -> bytes:
    """Returns the fields that a symbol is made from, which is a cheap way to notice a change."""
    return (
        state[layout.FORCE : layout.ALTERNATIVE_TYPE]
        + state[layout.MARKING_SET : layout.CAPABILITIES]
        + state[_DAMAGE_BYTE : _DAMAGE_BYTE + 1]
    )
