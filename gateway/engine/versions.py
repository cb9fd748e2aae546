"""Translates the common PDU types between DIS 6 and DIS 7, in place.

No field of theirs moves. DIS 7 gave meaning to padding, which is zeroed in both directions, and
added records, which are cut out on the way down.
"""

import contextlib
import struct

import numpy as np

from gateway.dis import layout, parts
from gateway.dis.buffers import Mask, some, where
from gateway.dis.nested import emission_beams
from gateway.dis.pdu_types import PDU_TYPES, type_mask, type_name
from gateway.dis.pdus import Pdus
from gateway.engine.counters import Counters

_IFF = 28
_TRANSLATED = type_mask(*range(1, 29), layout.ENTITY_STATE_UPDATE)
_ONLY_IN_7 = type_mask(*range(68, 73))
_FORMER_PADDING = {layout.TRANSMITTER: (30, 31), _IFF: (42, 43)}
_DESCRIPTOR_FORM = 0x30
_TRANSMITTER_BYTES, _IFF_BYTES, _BEAM_STATUS = 104, 60, 47


def has_no_form_in(pdus: Pdus, version: int | None) -> Mask:
    mask: Mask = _ONLY_IN_7[pdus.kind] & (version == 6)
    return mask


def _as_version_6(pdu: bytes) -> bytes:
    kind, records = pdu[layout.PDU_TYPE], PDU_TYPES[pdu[layout.PDU_TYPE]].records
    if records is not None:
        count_at, first = records
        end = min(first + layout.RECORD_BYTES * pdu[count_at], len(pdu))
        kept = [pdu[at : at + 16] for at in range(first, end, 16) if pdu[at] <= parts.ATTACHED]
        head = pdu[:count_at] + bytes([len(kept)]) + pdu[count_at + 1 : first]
        return head + b"".join(kept) + pdu[end:]
    if kind == layout.TRANSMITTER:
        return pdu[: _TRANSMITTER_BYTES + pdu[100] + int.from_bytes(pdu[70:72])]
    # IFF: layer 2 existed in DIS 6, and follows the first directly; 3 to 5 did not.
    second = int.from_bytes(pdu[_IFF_BYTES + 2 : _IFF_BYTES + 4]) if pdu[_IFF_BYTES] == 2 else 0
    layers = bytes([pdu[45] & 0b111])
    return (pdu[:45] + layers + pdu[46:])[: _IFF_BYTES + second]


def _with_newer_records(pdus: Pdus) -> Mask:
    mask: Mask = (pdus.kind == _IFF) & (pdus.length >= _IFF_BYTES + 4)
    radios = where((pdus.kind == layout.TRANSMITTER) & (pdus.length > _TRANSMITTER_BYTES))
    mask[radios] = (pdus.data[pdus.start[radios] + 30] | pdus.data[pdus.start[radios] + 31]) > 0
    for kind in pdus.kinds():
        if kind in PDU_TYPES and (records := PDU_TYPES[kind].records):
            rows = where(pdus.kind == kind)
            owner, at = parts.locate_records(pdus.take(rows), *records)
            mask[rows[owner[pdus.data[at] > parts.ATTACHED]]] = True
    return mask


def _strip_records(pdus: Pdus, going_down: Mask, counters: Counters) -> None:
    for row in where(going_down & _with_newer_records(pdus)).tolist():
        old = pdus.pdu(row)
        new = _as_version_6(old)
        new = new[: layout.LENGTH] + len(new).to_bytes(2) + new[layout.LENGTH + 2 :]
        pdus.data[pdus.start[row] :][: len(old)] = np.frombuffer(
            new.ljust(len(old), b"\0"), np.uint8
        )
        if len(new) < len(old):
            had_filler = pdus.span[row] > pdus.size[row]
            pdus.length[row] = pdus.size[row] = len(new)
            pdus.span[row] = len(new) + (-len(new) % 8 if had_filler else 0)
            detail = f"records that DIS 6 lacks are cut from {type_name(pdus.kind[row])}"
            counters.inform("records_removed", 1, detail)


def translate_version(pdus: Pdus, version: int, counters: Counters) -> Pdus:
    pdus = pdus.take(np.arange(len(pdus)))  # An index of its own, since lengths may change.
    data, current = pdus.data, pdus.byte(layout.VERSION)
    changing = (current != version) & _TRANSLATED[pdus.kind]
    for kind in pdus.take((current != version) & ~changing).kinds():
        count = int(np.count_nonzero((current != version) & (pdus.kind == kind)))
        counters.inform("version_kept", count, f"{type_name(kind)} PDUs keep their own DIS version")
    crossing = changing & ((current == 7) | (version == 7))
    if version == 6:
        events = (pdus.kind == layout.FIRE) | (pdus.kind == layout.DETONATION)
        if some(other := crossing & events & (pdus.byte(layout.STATUS) & _DESCRIPTOR_FORM != 0)):
            detail = "DIS 6 takes an expendable or an explosion for a munition"
            counters.inform("descriptor_as_munition", int(other.sum()), detail)
        _strip_records(pdus, crossing, counters)
    data[pdus.start[changing] + layout.VERSION] = version
    data[pdus.start[crossing] + layout.STATUS] = 0
    padding = _FORMER_PADDING | {
        layout.ENTITY_STATE: tuple(range(layout.OTHER_PARAMETERS, layout.ACCELERATION))
    }
    for kind, offsets in padding.items():
        start = pdus.start[crossing & (pdus.kind == kind) & (pdus.length > offsets[-1])]
        data[start[:, None] + offsets] = 0
    for row in where(crossing & (pdus.kind == layout.EMISSION)).tolist():
        with contextlib.suppress(struct.error):
            for beam in emission_beams(pdus.pdu(row)):
                data[pdus.start[row] + beam + _BEAM_STATUS] = 0
    return pdus
