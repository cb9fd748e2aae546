"""Rewrites exercise, IDs and entity types in place, by the offsets in `pdu_types`."""

import struct

import numpy as np

from gateway.config.route import Rewrite
from gateway.dis import layout, parts
from gateway.dis.buffers import U32, U64, Ints, ints, read_ints, where, window
from gateway.dis.identifiers import Pattern
from gateway.dis.nested import ADDRESS_LOCATORS
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN, type_name
from gateway.dis.pdus import Pdus
from gateway.engine.counters import Counters


def _fixed_fields(group: Pdus, offsets: tuple[int, ...], size: int) -> list[Ints]:
    return [group.start[group.length >= offset + size] + offset for offset in offsets]


def _record_fields(group: Pdus, kind: int, offset_of: dict[int, int]) -> list[Ints]:
    """`offset_of` maps a record type to where its field lies."""
    records = PDU_TYPES.get(kind, UNKNOWN).records
    if records is None:
        return []
    _, at = parts.locate_records(group, *records)
    return [at[group.data[at] == record] + offset for record, offset in offset_of.items()]


def _listed_addresses(group: Pdus, kind: int, counters: Counters) -> Ints:
    found = []
    for row, start in enumerate(group.start.tolist()):
        pdu = group.pdu(row)
        try:
            for at in ADDRESS_LOCATORS[kind](pdu):
                struct.unpack_from("6x", pdu, at)
                found.append(start + at)
        except struct.error:
            detail = f"a list in {type_name(kind)} runs past its end; only IDs before that change"
            counters.warn("not_rewritten", 1, detail, group.sender_text(row))
    return ints(found)


def _rewrite_ids(pdus: Pdus, mapping: dict[int, int], counters: Counters) -> None:
    places = [ints([])]
    for kind in pdus.kinds():
        entry, group = PDU_TYPES.get(kind, UNKNOWN), pdus.take(pdus.kind == kind)
        places += _fixed_fields(group, entry.addresses, 4)
        places += _record_fields(group, kind, {parts.SEPARATION: 4, parts.ASSOCIATION: 4})
        if kind in ADDRESS_LOCATORS:
            places.append(_listed_addresses(group, kind, counters))
        if entry.hidden_ids:
            detail = f"IDs inside the body of {type_name(kind)} PDUs are not rewritten"
            counters.inform("opaque_ids", len(group), detail)
    at = np.concatenate(places)
    old, new = ints(sorted(mapping.items())).T
    address = read_ints(pdus.data, at, U32)
    index = np.minimum(old.searchsorted(address), len(old) - 1)
    mapped = where(old[index] == address)
    window(pdus.data, U32)[at[mapped]] = new[index[mapped]]


def _rewrite_types(pdus: Pdus, mapping: dict[Pattern, Pattern]) -> None:
    places = [ints([])]
    for kind in pdus.kinds():
        group = pdus.take(pdus.kind == kind)
        places += _fixed_fields(group, PDU_TYPES.get(kind, UNKNOWN).entity_types, 8)
        places += _record_fields(group, kind, {parts.ATTACHED: 8, parts.TYPE_CHANGE: 2})
    at = np.concatenate(places)
    types = window(pdus.data, U64)
    at = at[types[at] != 0]
    for old, new in mapping.items():
        hit = old.matches(types[at])
        types[at[hit]] = types[at[hit]] & ~np.uint64(new.mask) | np.uint64(new.value)
        at = at[~hit]


def rewrite_identities(pdus: Pdus, rewrite: Rewrite, counters: Counters) -> None:
    if rewrite.exercise is not None:
        pdus.data[pdus.start + layout.EXERCISE] = rewrite.exercise
    if rewrite.ids:
        _rewrite_ids(pdus, rewrite.ids, counters)
    if rewrite.entity_types:
        _rewrite_types(pdus, rewrite.entity_types)
