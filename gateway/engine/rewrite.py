"""Applies a route's `rewrite` section by patching bytes. `relocate` is done in `frames`.

The steps run in this order: the exercise, single entities' markings and forces, IDs, entity types,
and the version. Every ID in the settings is the one that a PDU has at the route's source.
"""

import re
from collections.abc import Callable
from functools import partial

from gateway.config.route import Rewrite
from gateway.dis import layout
from gateway.dis.fields import ID_MASK, key_of
from gateway.dis.nested import Part, parts_of
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN, type_name
from gateway.dis.table.forms import ADDRESS, ID, TYPE
from gateway.dis.view.changes import patched
from gateway.engine.counters import Counters
from gateway.engine.versions import translate

_ADDRESS_BYTES, _ID_BYTES, _TYPE_BYTES = ADDRESS.struct.size, ID.struct.size, TYPE.struct.size
_ENTRIES = [PDU_TYPES.get(number, UNKNOWN) for number in range(256)]
_LIST_IDS = {entry for entry in _ENTRIES if any(each.addresses for each in entry.may_list())}
_LIST_TYPES = {entry for entry in _ENTRIES if any(each.entity_types for each in entry.may_list())}


class Rewriter:
    """Applies a route's `rewrite`, except for `relocate`, by patching a PDU's bytes."""

    def __init__(self, rewrite: Rewrite, counters: Counters) -> None:
        self._counters, self._new_exercise = counters, rewrite.exercise
        self._new_applications = rewrite.ids
        self._new_ids = {old: new.id for old, new in rewrite.entities.items() if new.id is not None}
        self._exercise = bytes([rewrite.exercise or 0])
        self._addresses = {
            old.to_bytes(_ADDRESS_BYTES): new.to_bytes(_ADDRESS_BYTES)
            for old, new in rewrite.ids.items()
        }
        self._entity_ids = {
            old.to_bytes(_ID_BYTES): new.to_bytes(_ID_BYTES) for old, new in self._new_ids.items()
        }
        # For each entity whose marking or force changes, the arguments for `patched`.
        self._state_changes = {
            old: changes
            for old, change in rewrite.entities.items()
            if (changes := {k: v for k, v in change if k != "id" and v is not None})
        }
        # Most lists hold no ID that changes. A search finds that out faster than parsing them.
        sought = {each[:_ADDRESS_BYTES] for each in (*self._addresses, *self._entity_ids)}
        self._find_address = re.compile(b"|".join(map(re.escape, sought))).search
        self._changes_keys = rewrite.exercise is not None or bool(sought)
        self._types = rewrite.entity_types
        self._steps: list[Callable[[bytes], bytes]] = []
        if rewrite.exercise is not None:
            self._steps.append(self._with_exercise)
        if self._state_changes:
            self._steps.append(self._with_state_changes)
        if sought:
            self._steps.append(self._with_ids)
        if rewrite.entity_types:
            self._steps.append(self._with_types)
        if rewrite.version is not None:
            self._steps.append(partial(translate, rewrite.version, counters))
        self.changes_anything = bool(self._steps)

    def apply(self, pdu: bytes) -> bytes:
        """Returns the rewritten PDU. It is shorter if DIS 6 has no place for one of its records."""
        for step in self._steps:
            pdu = step(pdu)
        return pdu

    def sent_key(self, key: int) -> int:
        """Returns the key that an entity has once its PDUs are rewritten."""
        if not self._changes_keys:
            return key
        exercise = key >> 48 if self._new_exercise is None else self._new_exercise
        if (identity := self._new_ids.get(key & ID_MASK)) is None:
            application = key >> 16 & 0xFFFFFFFF
            identity = self._new_applications.get(application, application) << 16 | key & 0xFFFF
        return exercise << 48 | identity

    def _with_exercise(self, pdu: bytes) -> bytes:
        return pdu[: layout.EXERCISE] + self._exercise + pdu[layout.EXERCISE + 1 :]

    def _with_state_changes(self, pdu: bytes) -> bytes:
        if pdu[layout.PDU_TYPE] != layout.ENTITY_STATE:
            return pdu
        changes = self._state_changes.get(key_of(pdu) & ID_MASK)
        return patched(pdu, changes) if changes else pdu

    def _with_ids(self, pdu: bytes) -> bytes:
        """Changes each field once. An entity's own new ID takes precedence over `ids`."""
        entry = _ENTRIES[pdu[layout.PDU_TYPE]]
        places, entity_places = entry.addresses, entry.entity_ids
        if len(pdu) > entry.size and entry in _LIST_IDS and self._find_address(pdu, entry.size):
            parts = self._parts_of(pdu, "IDs")
            places = tuple(p.start + at for p in parts for at in p.record.addresses)
            entity_places = tuple(p.start + at for p in parts for at in p.record.entity_ids)
        for at in places:
            new = self._addresses.get(pdu[at : at + _ADDRESS_BYTES])
            if self._entity_ids and at in entity_places:
                new = self._entity_ids.get(pdu[at : at + _ID_BYTES], new)
            if new:
                pdu = pdu[:at] + new + pdu[at + len(new) :]
        if entry.hidden_ids:
            name = type_name(pdu[layout.PDU_TYPE])
            detail = f"IDs inside the body of {name} PDUs are not rewritten"
            self._counters.inform("opaque_ids", 1, detail)
        return pdu

    def _with_types(self, pdu: bytes) -> bytes:
        entry = _ENTRIES[pdu[layout.PDU_TYPE]]
        places = entry.entity_types
        if len(pdu) > entry.size and entry in _LIST_TYPES:
            parts = self._parts_of(pdu, "types")
            places = tuple(p.start + at for p in parts for at in p.record.entity_types)
        for at in places:
            end = at + _TYPE_BYTES
            # All zeros means that there is no type, which no wildcard should match.
            if end <= len(pdu) and (packed := int.from_bytes(pdu[at:end])):
                for old, new in self._types.items():
                    if packed & old.mask == old.value:
                        changed = packed & ~new.mask | new.value
                        pdu = pdu[:at] + changed.to_bytes(_TYPE_BYTES) + pdu[end:]
                        break
        return pdu

    def _parts_of(self, pdu: bytes, what: str) -> list[Part]:
        """Returns a PDU's fixed part and the records of its lists. It warns of a broken list."""
        parts, fault = parts_of(pdu)
        if fault:
            name = type_name(pdu[layout.PDU_TYPE])
            detail = f"{name}: {fault}; the {what} after that point are not rewritten"
            self._counters.warn("not_rewritten", 1, detail)
        return parts
