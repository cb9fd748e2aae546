"""Translates the common PDU types between DIS 6 and DIS 7, without changing what they mean.

No field of theirs moves. DIS 7 gave meaning to padding, which is zeroed, and added records, which
are cut out on the way down. So is whatever DIS 7 lists only to say that it is gone.
"""

import contextlib
import struct

from gateway.dis import layout
from gateway.dis.nested import emission_beams
from gateway.dis.pdu_types import PDU_TYPES, type_name
from gateway.engine.counters import Counters

_IFF = 28
_TRANSLATED = frozenset((*range(1, 29), layout.ENTITY_STATE_UPDATE))
_ONLY_IN_7 = range(68, 73)
_FORMER_PADDING = {layout.ENTITY_STATE: (89, 104), layout.TRANSMITTER: (30, 32), _IFF: (42, 44)}
_DESCRIPTORS = {layout.FIRE: (0x10, 72), layout.DETONATION: (0x30, 80)}


def has_no_form_in(pdu_type: int, version: int | None) -> bool:
    return version == 6 and pdu_type in _ONLY_IN_7


def _zero(pdu: bytearray, start: int, end: int) -> None:
    pdu[start:end] = bytes(len(pdu[start:end]))


def _records(pdu: bytearray, count_at: int, first: int) -> range:
    return range(first, min(first + 16 * pdu[count_at], len(pdu) - 15), 16)


def _down(pdu: bytearray, counters: Counters) -> None:
    kind = pdu[layout.PDU_TYPE]
    if kind in _DESCRIPTORS and pdu[layout.STATUS] & _DESCRIPTORS[kind][0]:
        _zero(pdu, _DESCRIPTORS[kind][1], _DESCRIPTORS[kind][1] + 8)
        detail = "DIS 6 takes an expendable or an explosion for a munition"
        counters.inform("descriptor_as_munition", 1, detail)
    if (records := PDU_TYPES[kind].records) and len(pdu) > records[1]:
        for at in reversed(_records(pdu, *records)):
            if pdu[at] > 1 or (pdu[at] == 1 and pdu[at + 1] == 1):
                del pdu[at : at + 16]
                pdu[records[0]] -= 1
    elif kind == layout.TRANSMITTER and len(pdu) > 104 and any(pdu[30:32]):
        del pdu[104 + pdu[100] + int.from_bytes(pdu[70:72]) :]
    elif kind == _IFF and len(pdu) >= 60:
        pdu[46] &= 0b111
        del pdu[60 + (int.from_bytes(pdu[62:64]) if pdu[60:61] == b"\2" else 0) :]
    elif kind == layout.EMISSION:
        with contextlib.suppress(struct.error, IndexError):
            at = 28
            for _ in range(pdu[25]):
                system, at = at, at + 20
                for _ in range(pdu[system + 1]):
                    size = 52 + 8 * pdu[at + 45]
                    if pdu[at + 47] & 1:
                        del pdu[at : at + size]
                        pdu[system + 1] -= 1
                        pdu[system] = max(pdu[system] - size // 4, 0)
                    else:
                        at += size


def translate(version: int, counters: Counters, pdu: bytes) -> bytes:
    current, kind = pdu[layout.VERSION], pdu[layout.PDU_TYPE]
    if current == version:
        return pdu
    if kind not in _TRANSLATED:
        counters.inform("version_kept", 1, f"{type_name(kind)} PDUs keep their own DIS version")
        return pdu
    new = bytearray(pdu)
    new[layout.VERSION] = version
    if 7 not in (current, version):
        return bytes(new)
    if version == 6:
        _down(new, counters)
    new[layout.STATUS] = 0
    _zero(new, *_FORMER_PADDING.get(kind, (0, 0)))
    if kind == layout.EMISSION:
        with contextlib.suppress(struct.error):
            for beam in emission_beams(bytes(new)):
                new[beam + 47] = 0
    if len(new) < len(pdu):
        new[layout.LENGTH : layout.LENGTH + 2] = len(new).to_bytes(2)
        detail = f"records that DIS 6 lacks are cut from {type_name(kind)}"
        counters.inform("records_removed", 1, detail)
    return bytes(new)
