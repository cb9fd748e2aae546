"""Rewrites one PDU's exercise, IDs, entity types and version, in that order."""

import struct
from collections.abc import Callable, Iterator
from functools import partial

from gateway.config.route import Rewrite
from gateway.dis import layout, nested
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN, type_name
from gateway.engine.counters import Counters
from gateway.engine.route.versions import translate

_ADDRESS_BYTES, _TYPE_BYTES = 4, 8
_ENTRIES = [PDU_TYPES.get(number, UNKNOWN) for number in range(256)]


class Rewriter:
    def __init__(self, rewrite: Rewrite, counters: Counters) -> None:
        self._counters = counters
        self._exercise = bytes([rewrite.exercise or 0])
        self._addresses = {
            old.to_bytes(_ADDRESS_BYTES): new.to_bytes(_ADDRESS_BYTES)
            for old, new in rewrite.ids.items()
        }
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

    def apply(self, pdu: bytes) -> bytes:
        """The result is shorter where DIS 6 has no place for a record."""
        for step in self._steps:
            pdu = step(pdu)
        return pdu

    def _with_exercise(self, pdu: bytes) -> bytes:
        return pdu[: layout.EXERCISE] + self._exercise + pdu[layout.EXERCISE + 1 :]

    def _with_ids(self, pdu: bytes) -> bytes:
        entry = _ENTRIES[pdu[layout.PDU_TYPE]]
        places = entry.addresses
        if entry is not UNKNOWN and (not entry.records or len(pdu) > entry.records[1]):
            places += self._listed(pdu, nested.listed_addresses, _ADDRESS_BYTES, "IDs")
        for at in places:
            if new := self._addresses.get(pdu[at : at + _ADDRESS_BYTES]):
                pdu = pdu[:at] + new + pdu[at + _ADDRESS_BYTES :]
        if entry.hidden_ids:
            detail = (
                f"IDs inside the body of {type_name(pdu[layout.PDU_TYPE])} PDUs are not rewritten"
            )
            self._counters.inform("opaque_ids", 1, detail)
        return pdu

    def _with_types(self, pdu: bytes) -> bytes:
        entry = _ENTRIES[pdu[layout.PDU_TYPE]]
        places = entry.entity_types
        if entry is not UNKNOWN and (not entry.records or len(pdu) > entry.records[1]):
            places += self._listed(pdu, nested.listed_types, _TYPE_BYTES, "types")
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

    def _listed(
        self, pdu: bytes, locate: Callable[[bytes], Iterator[int]], size: int, what: str
    ) -> tuple[int, ...]:
        found = []
        try:
            for at in locate(pdu):
                struct.unpack_from(f"{size}x", pdu, at)
                found.append(at)
        except struct.error:
            name = type_name(pdu[layout.PDU_TYPE])
            detail = f"a list in {name} runs past its end; only {what} before that change"
            self._counters.warn("not_rewritten", 1, detail)
        return tuple(found)
