"""Rewrites a PDU's exercise, IDs, entity types and version, in that order."""

import re
from collections.abc import Callable
from functools import partial
from operator import attrgetter

import numpy as np

from gateway.config.route import Rewrite
from gateway.dis import layout
from gateway.dis.buffers import U32, Array, Mask
from gateway.dis.heads import patch_all
from gateway.dis.nested import parts_of
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN, type_name
from gateway.dis.table.forms import ADDRESS, TYPE, Record
from gateway.engine.counters import Counters
from gateway.engine.route.versions import translate

_ADDRESS_BYTES, _TYPE_BYTES = ADDRESS.struct.size, TYPE.struct.size
_ENTRIES = [PDU_TYPES.get(number, UNKNOWN) for number in range(256)]
_LIST_IDS = {entry for entry in _ENTRIES if any(each.addresses for each in entry.may_list())}
_LIST_TYPES = {entry for entry in _ENTRIES if any(each.entity_types for each in entry.may_list())}


class Rewriter:
    def __init__(self, rewrite: Rewrite, counters: Counters) -> None:
        self._rewrite, self._counters = rewrite, counters
        self._only_renames = not rewrite.entity_types and rewrite.version is None
        self._exercise = bytes([rewrite.exercise or 0])
        self._addresses = {
            old.to_bytes(_ADDRESS_BYTES): new.to_bytes(_ADDRESS_BYTES)
            for old, new in rewrite.ids.items()
        }
        # Most lists hold no ID that changes, and a search shows that far sooner than a reading.
        self._find_address = re.compile(b"|".join(map(re.escape, self._addresses))).search
        self._sorted_ids = np.array(sorted(rewrite.ids.items()), np.uint32).T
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
        # The result is shorter where DIS 6 has no place for a record.
        self.apply = self._steps[0] if len(self._steps) == 1 else self._in_turn

    def apply_all(self, pdus: list[bytes]) -> list[bytes]:
        """What `apply` makes of each."""
        if self._only_renames:
            return patch_all(pdus, self.apply, self._rename_heads)
        return [self.apply(pdu) for pdu in pdus]

    def _rename_heads(self, heads: Array) -> Mask:
        """Returns the rows that it could do: those without records, which may hold IDs too."""
        if self._rewrite.exercise is not None:
            heads["exercise"] = self._rewrite.exercise
        if self._rewrite.ids:
            addresses, (old, new) = heads.getfield(U32, layout.ENTITY_ID), self._sorted_ids
            at = old.searchsorted(addresses).clip(max=len(old) - 1)
            np.copyto(addresses, new[at], where=old[at] == addresses)
        has_no_records: Mask = heads["record_count"] == 0
        return has_no_records

    def _in_turn(self, pdu: bytes) -> bytes:
        for step in self._steps:
            pdu = step(pdu)
        return pdu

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
