"""Rewrites a PDU's exercise, IDs, entity types and version, in that order."""

import re
from collections.abc import Callable
from functools import partial
from operator import attrgetter

from gateway.config.route import Rewrite
from gateway.dis import layout
from gateway.dis.fields import application_of
from gateway.dis.nested import parts_of
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN, type_name
from gateway.dis.table.forms import ADDRESS, TYPE, Record
from gateway.engine.counters import Counters
from gateway.engine.versions import translate

_ADDRESS_BYTES, _TYPE_BYTES = ADDRESS.struct.size, TYPE.struct.size
_ENTRIES = [PDU_TYPES.get(number, UNKNOWN) for number in range(256)]
_LIST_IDS = {entry for entry in _ENTRIES if any(each.addresses for each in entry.may_list())}
_LIST_TYPES = {entry for entry in _ENTRIES if any(each.entity_types for each in entry.may_list())}


class Rewriter:
    """Applies a route's `rewrite`, except for `relocate`, by patching a PDU's bytes."""

    def __init__(self, rewrite: Rewrite, counters: Counters) -> None:
        self._rewrite, self._counters = rewrite, counters
        self._changes_keys = rewrite.exercise is not None or bool(rewrite.ids)
        self._exercise = bytes([rewrite.exercise or 0])
        self._addresses = {
            old.to_bytes(_ADDRESS_BYTES): new.to_bytes(_ADDRESS_BYTES)
            for old, new in rewrite.ids.items()
        }
        # Most lists hold no ID that changes, and a search shows that far sooner than a reading.
        self._find_address = re.compile(b"|".join(map(re.escape, self._addresses))).search
        self._types = rewrite.entity_types
        self._steps: list[Callable[[bytes], bytes]] = []
        if rewrite.exercise is not None:
            self._steps.append(self._with_exercise)
        if rewrite.ids:
            self._steps.append(self._with_ids)
        if rewrite.entity_types:
            self._steps.append(self._with_types)
        if rewrite.version is not None:
            self._steps.append(partial(translate, rewrite.version, counters))
        self.changes_anything = bool(self._steps)

    def apply(self, pdu: bytes) -> bytes:
        """The result is shorter where DIS 6 has no place for a record."""
        for step in self._steps:
            pdu = step(pdu)
        return pdu

    def sent_key(self, key: int) -> int:
        """Returns the key that an entity has once its PDUs are rewritten."""
        if not self._changes_keys:
            return key
        rewrite, application = self._rewrite, application_of(key)
        exercise = key >> 48 if rewrite.exercise is None else rewrite.exercise
        return exercise << 48 | rewrite.ids.get(application, application) << 16 | key & 0xFFFF

    def _with_exercise(self, pdu: bytes) -> bytes:
        return pdu[: layout.EXERCISE] + self._exercise + pdu[layout.EXERCISE + 1 :]

    def _with_ids(self, pdu: bytes) -> bytes:
        entry = _ENTRIES[pdu[layout.PDU_TYPE]]
        places = entry.addresses
        if len(pdu) > entry.size and entry in _LIST_IDS and self._find_address(pdu, entry.size):
            places = self._everywhere(pdu, attrgetter("addresses"), "IDs")
        for at in places:
            if new := self._addresses.get(pdu[at : at + _ADDRESS_BYTES]):
                pdu = pdu[:at] + new + pdu[at + _ADDRESS_BYTES :]
        if entry.hidden_ids:
            name = type_name(pdu[layout.PDU_TYPE])
            detail = f"IDs inside the body of {name} PDUs are not rewritten"
            self._counters.inform("opaque_ids", 1, detail)
        return pdu

    def _with_types(self, pdu: bytes) -> bytes:
        entry = _ENTRIES[pdu[layout.PDU_TYPE]]
        places = entry.entity_types
        if len(pdu) > entry.size and entry in _LIST_TYPES:
            places = self._everywhere(pdu, attrgetter("entity_types"), "types")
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

    def _everywhere(
        self, pdu: bytes, offsets_in: Callable[[Record], tuple[int, ...]], what: str
    ) -> tuple[int, ...]:
        """The offsets of one kind of field, in the PDU's fixed part and in its lists."""
        parts, fault = parts_of(pdu)
        if fault:
            detail = f"{type_name(pdu[layout.PDU_TYPE])}: {fault}; only {what} before that change"
            self._counters.warn("not_rewritten", 1, detail)
        return tuple([part.start + at for part in parts for at in offsets_in(part.record)])
