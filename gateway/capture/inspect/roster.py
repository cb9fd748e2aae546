"""Remembers who each entity is, for long after the entity table has forgotten it."""

from collections import OrderedDict
from dataclasses import dataclass

from gateway.dis import layout
from gateway.dis.identifiers import id_text, marking_text
from gateway.dis.view import appearance
from gateway.engine.entities.entity import Entity

MAX_ENTITIES = 200_000
_MUNITION = 2


@dataclass(slots=True, eq=False)
class Identity:
    """An entity's marking, type and force. They are empty for one that has never reported."""

    key: int
    marking: str = ""
    entity_type: int | None = None
    force: int | None = None
    endpoint: str | None = None  # The recording's name for the place where it was heard.
    is_destroyed: bool = False
    as_sent: bytes = b""  # The bytes of the marking, type and force, for noticing a change.

    @property
    def name(self) -> str:
        return self.marking or id_text(self.key)

    @property
    def is_munition(self) -> bool:
        return is_munition(self.entity_type or 0)

    def as_json(self) -> dict[str, str | None]:
        """Returns a `shooter` or a `target`, as /api/events has them."""
        return {"id": id_text(self.key), "marking": self.marking, "endpoint": self.endpoint}


class Roster:
    """The current identity for each entity ID.

    An ID that takes another marking, type or force gets a new identity, so earlier events keep the
    name that was right at their time. An ID that a shot names before the entity's first report
    gets an empty identity, which that report then fills in. Beyond `MAX_ENTITIES`, the oldest ID is
    forgotten.
    """

    def __init__(self) -> None:
        self.identities: OrderedDict[int, Identity] = OrderedDict()

    def _new(self, key: int) -> Identity:
        if len(self.identities) >= MAX_ENTITIES and key not in self.identities:
            self.identities.popitem(last=False)
        self.identities[key] = Identity(key)
        return self.identities[key]

    def find(self, key: int | None) -> Identity | None:
        return None if key is None else self.identities.get(key) or self._new(key)

    def note(self, entity: Entity, endpoint: str | None) -> Identity:
        """Returns the identity that the entity's latest report gives it."""
        state = entity.state
        entity_type = state[layout.ENTITY_TYPE : layout.ALTERNATIVE_TYPE]
        marking = state[layout.MARKING_SET : layout.CAPABILITIES]
        as_sent = marking + entity_type + state[layout.FORCE : layout.FORCE + 1]
        known = self.identities.get(entity.key)
        if known is not None and known.as_sent == as_sent:
            return known
        identity = known if known and not known.as_sent else self._new(entity.key)
        identity.marking, identity.as_sent = marking_text(marking[0], marking[1:]), as_sent
        identity.entity_type, identity.force = int.from_bytes(entity_type), state[layout.FORCE]
        identity.endpoint = endpoint
        # Whether it was destroyed belongs to the ID: a wreck often gets a new type or marking. An
        # entity that is a wreck when it is first heard was destroyed at some unknown time.
        is_new = known is None or known is identity
        identity.is_destroyed = (
            is_destroyed(state) if is_new else bool(known and known.is_destroyed)
        )
        return identity


def is_munition(entity_type: int) -> bool:
    return entity_type >> 56 == _MUNITION


def is_destroyed(state: bytes) -> bool:
    return appearance.damage_of(state) == "destroyed"
