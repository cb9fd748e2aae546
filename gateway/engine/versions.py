"""Translates the common PDU types between DIS 6 and DIS 7, without changing what they mean.

No field of theirs moves. DIS 7 gave meaning to padding, which is zeroed, and added records, which
are cut out on the way down. So is whatever DIS 7 lists only to say that it is gone.
"""

from gateway.dis import layout
from gateway.dis.nested import Part, parts_of
from gateway.dis.pdu_types import PDU_TYPES, type_name
from gateway.dis.table.emissions import BEAM, BEAM_DEACTIVATED, EMITTER_SYSTEM, LAYER_NUMBER
from gateway.dis.table.entities import ARTICULATED_PART, ATTACHED_PART, is_explosion, is_munition
from gateway.dis.table.forms import is_dis_7
from gateway.engine.counters import Counters

_TRANSLATED = frozenset((*range(1, 29), layout.ENTITY_STATE_UPDATE))
_ONLY_IN_7 = range(68, 73)
_WITH_PARAMETERS = layout.ENTITY_STATE, layout.DETONATION, layout.ENTITY_STATE_UPDATE
_WITH_DESCRIPTOR = layout.FIRE, layout.DETONATION
_FORMER_PADDING = {
    record: [field for field in record.fields if field.when is is_dis_7]
    for kind in _TRANSLATED
    for record in (PDU_TYPES[kind], *PDU_TYPES[kind].may_list())
}
_PARENT = ARTICULATED_PART["partAttachedTo"]
_IFF = PDU_TYPES[layout.IFF]
_OPTIONS, _LAYERS = _IFF["systemID.changeOptions"], _IFF["informationLayers"]
# Of the options, DIS 6 has three bits. Of the layers it has two, and bit n stands for layer n.
_OPTIONS_IN_6, _LAYERS_IN_6, _INTERACTIVE = 0b111, 0b111, 0x20

Cuts = list[slice]


def has_no_form_in(pdu_type: int, version: int | None) -> bool:
    return version == 6 and pdu_type in _ONLY_IN_7


def _span(part: Part) -> slice:
    return slice(part.start, part.end)


def _descriptor_down(old: bytes, new: bytearray, counters: Counters) -> None:
    entry = PDU_TYPES[old[layout.PDU_TYPE]]
    for field in entry.fields:
        if field.when is is_munition:
            field.clear(new)
    if is_explosion(old):
        # In DIS 6 this ID names a spent munition, which receivers remove.
        entry["explodingEntityID"].clear(new)
    detail = "DIS 6 takes an expendable or an explosion for a munition"
    counters.inform("descriptor_as_munition", 1, detail)


def _parameters_down(old: bytes, new: bytearray, parts: list[Part]) -> Cuts:
    """Cuts the records that are no parts, and the parts that have come off."""
    cuts: Cuts = []
    whole, parent_named_later = parts[0], False
    for part in reversed([part for part in parts if part.parent is whole]):
        is_attached = part.record is ATTACHED_PART
        is_off = is_attached and ATTACHED_PART["detachedIndicator"].read(old, part.start) == 1
        if is_off and parent_named_later:
            # Parents are numbered by their order, so the station stays, empty.
            ATTACHED_PART["attachedPartType"].clear(new, part.start)
        elif is_off or not (is_attached or part.record is ARTICULATED_PART):
            cuts.insert(0, _span(part))
        elif _PARENT.read(old, part.start):
            parent_named_later = True
    if cuts:
        count = whole.record["variableParameterCount"]
        count.write(new, 0, count.read(old) - len(cuts))
    return cuts


def _beams_down(old: bytes, new: bytearray, parts: list[Part]) -> Cuts:
    """DIS 6 has no status: a beam is off when its system no longer lists it."""
    cuts: Cuts = []
    count, words = EMITTER_SYSTEM["numberOfBeams"], EMITTER_SYSTEM["systemDataLength"]
    for system in (part for part in parts if part.record is EMITTER_SYSTEM):
        beams = [part for part in parts if part.parent is system]
        off = [b for b in beams if BEAM["beamStatus"].read(old, b.start) & BEAM_DEACTIVATED]
        if off:
            left = (system.end - system.start - sum(beam.end - beam.start for beam in off)) // 4
            words.write(new, system.start, left if left <= 255 else 0)
            count.write(new, system.start, count.read(old, system.start) - len(off))
            cuts += map(_span, off)
    return cuts


def _transmitter_down(old: bytes, parts: list[Part], fault: str) -> Cuts:
    """Cuts the variable transmitter parameters. Where they are broken, so is all that follows."""
    entry = parts[0].record
    if len(old) <= entry.size or not entry["variableTransmitterParameterCount"].read(old):
        return []
    modulation, pattern = entry["modulationParameterCount"], entry["antennaPatternCount"]
    start = entry.size + modulation.read(old) + pattern.read(old)
    return [slice(start, len(old) if fault else parts[-1].end)]


def _iff_down(old: bytes, new: bytearray, parts: list[Part], counters: Counters) -> Cuts:
    if _OPTIONS.read(old) & _INTERACTIVE:
        detail = "DIS 6 takes an interactive interrogation or reply for the system's lasting state"
        counters.inform("interactive_iff", 1, detail)
    _LAYERS.write(new, 0, _LAYERS.read(old) & _LAYERS_IN_6)
    second = (p.end for p in parts if p.parent is parts[0] and LAYER_NUMBER.read(old, p.start) == 2)
    end = next(second, _IFF.size)
    return [slice(end, len(old))] if any(old[end:]) else []


def _iff_up(old: bytes, new: bytearray, parts: list[Part]) -> None:
    """Spare bits must not come to claim an option, or a layer that is not there."""
    _OPTIONS.write(new, 0, _OPTIONS.read(old) & _OPTIONS_IN_6)
    present = {1 << LAYER_NUMBER.read(old, p.start) for p in parts if p.parent is parts[0]}
    _LAYERS.write(new, 0, _LAYERS.read(old) & (_LAYERS_IN_6 | sum(present)))


def _down(old: bytes, new: bytearray, parts: list[Part], fault: str, counters: Counters) -> Cuts:
    """Returns the bytes to cut out, in order."""
    kind = old[layout.PDU_TYPE]
    if kind in _WITH_DESCRIPTOR and not is_munition(old):
        _descriptor_down(old, new, counters)
    if kind in _WITH_PARAMETERS:
        return _parameters_down(old, new, parts)
    if kind == layout.EMISSION:
        return _beams_down(old, new, parts)
    if kind == layout.TRANSMITTER:
        return _transmitter_down(old, parts, fault)
    if kind == layout.IFF and len(old) >= _IFF.size:
        return _iff_down(old, new, parts, counters)
    return []


def translate(version: int, counters: Counters, old: bytes) -> bytes:
    current, kind = old[layout.VERSION], old[layout.PDU_TYPE]
    if current == version:
        return old
    if kind not in _TRANSLATED:
        counters.inform("version_kept", 1, f"{type_name(kind)} PDUs keep their own DIS version")
        return old
    new = bytearray(old)
    new[layout.VERSION] = version
    if 7 not in (current, version):
        return bytes(new)
    new[layout.STATUS] = 0
    parts, fault = parts_of(old)
    for part in parts:
        for field in _FORMER_PADDING.get(part.record, ()):
            field.clear(new, part.start)
    if version == 7:
        if kind == layout.IFF and len(old) >= _IFF.size:
            _iff_up(old, new, parts)
        return bytes(new)
    for cut in reversed(_down(old, new, parts, fault, counters)):
        del new[cut]
    if len(new) < len(old):
        new[layout.LENGTH : layout.LENGTH + 2] = len(new).to_bytes(2)
        detail = f"records that DIS 6 lacks are cut from {type_name(kind)}"
        counters.inform("records_removed", 1, detail)
    return bytes(new)
